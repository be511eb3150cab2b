"""Intervals with exact ends. Each operation on an end is done by Arb, and rounded outward.

An operation encloses its values where it is defined; formulas.defined says where that is.
Truth values are [1, 1], [0, 0] and, if undecided, [0, 1].
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

from flint import arb, fmpq

INF = math.inf
# The type of the ends: Arb's, or adapter.Ball. Infinite ends are always Python's floats.
Ball: Any = arb


def _down(ball: Any) -> Any:
    return ball.lower() if ball.is_finite() else -INF


def _up(ball: Any) -> Any:
    return ball.upper() if ball.is_finite() else INF


def _times(a: Any, b: Any, rounded: Any) -> Any:
    if type(a) is float or type(b) is float:
        return Ball(0) if a == 0 or b == 0 else INF if (a > 0) == (b > 0) else -INF
    return rounded(a * b)


def _over(a: Any, b: Any, rounded: Any) -> Any:
    """For b >= 0."""
    if a == 0 or type(b) is float:
        return Ball(0)
    return (INF if a > 0 else -INF) if type(a) is float or b == 0 else rounded(a / b)


def float_below(end: Any) -> float:
    near = min(float(end), 1.7976931348623157e308)
    while near > -INF and not end >= near:
        near = math.nextafter(near, -INF)
    return near


class I:  # noqa: E742
    __slots__ = ("hi", "lo")

    def __init__(self, lo: Any, hi: Any) -> None:
        self.lo, self.hi = lo, hi

    @staticmethod
    def of(lo: Any, hi: Any = None) -> I:
        """From one or two floats, integers, Fractions or Arb balls."""
        if hi is not None:
            return I(I.of(lo).lo, I.of(hi).hi)
        if isinstance(lo, I):
            return lo
        if type(lo) is float or (type(lo) is int and abs(lo) < 1 << 53):  # exact as it is
            end = Ball(lo) if math.isfinite(lo) else lo
            return I(end, end)
        ball = Ball(
            arb(fmpq(lo.numerator, lo.denominator)) if isinstance(lo, Fraction) else arb(lo)
        )
        return I(_down(ball), _up(ball))

    def floats(self) -> tuple[float, float]:
        return float_below(self.lo), -float_below(-self.hi)

    def __add__(self, other: Any) -> I:
        b = other if type(other) is I else I.of(other)
        lo = -INF if type(self.lo) is float or type(b.lo) is float else _down(self.lo + b.lo)
        return I(lo, INF if type(self.hi) is float or type(b.hi) is float else _up(self.hi + b.hi))

    def __neg__(self) -> I:
        return I(-self.hi, -self.lo)

    def __sub__(self, other: Any) -> I:
        b = other if type(other) is I else I.of(other)
        lo = -INF if type(self.lo) is float or type(b.hi) is float else _down(self.lo - b.hi)
        return I(lo, INF if type(self.hi) is float or type(b.lo) is float else _up(self.hi - b.lo))

    def __mul__(self, other: Any) -> I:
        b = other if type(other) is I else I.of(other)
        x, y, p, q = self.lo, self.hi, b.lo, b.hi
        if x >= 0:
            return I(_times(x if p >= 0 else y, p, _down), _times(y if q >= 0 else x, q, _up))
        if y <= 0:
            return I(_times(x if q >= 0 else y, q, _down), _times(y if p >= 0 else x, p, _up))
        lo = min(_times(x, q, _down), _times(y, p, _down))
        return I(lo, max(_times(x, p, _up), _times(y, q, _up)))

    def __truediv__(self, other: Any) -> I:
        b = I.of(other)
        if b.hi <= 0 and b.lo < 0:
            return -self / -b
        if b.lo < 0 or b.hi == 0:
            return self if self.lo == self.hi == 0 else I(-INF, INF)
        lo = _over(self.lo, b.lo if self.lo < 0 else b.hi, _down)
        return I(lo, _over(self.hi, b.lo if self.hi > 0 else b.hi, _up))

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: Any) -> I:
        return -self + other

    def __rtruediv__(self, other: Any) -> I:
        return I.of(other) / self

    def __abs__(self) -> I:
        return I(max(self.lo, -self.hi, Ball(0)), max(-self.lo, self.hi))

    def meet(self, other: I) -> I:
        """Two enclosures of one quantity miss each other only if it is nowhere defined."""
        lo, hi = max(self.lo, other.lo), min(self.hi, other.hi)
        return I(lo, hi) if lo <= hi else self

    def hull(self, other: I) -> I:
        return I(min(self.lo, other.lo), max(self.hi, other.hi))

    def width(self) -> float:
        """Rough, for choosing where to split."""
        return float(self.hi) - float(self.lo)

    def middle(self) -> float:
        """One finite float, inside the interval if its ends are floats."""
        lo, hi = float(self.lo), float(self.hi)
        middle = 0.5 * lo + 0.5 * hi
        return min(max(middle if math.isfinite(middle) else 0.0, lo), hi)


def truth(everywhere: bool, somewhere: bool) -> I:
    return I(Ball(int(everywhere)), Ball(int(somewhere)))


# function: its domain, and its limits at the two ends of that
_RISING = {
    "sqrt": (0, INF, 0, INF),
    "exp": (-INF, INF, 0, INF),
    "log": (0, INF, -INF, INF),
    "atan": (-INF, INF, -2, 2),
    "asin": (-1, 1, -2, 2),
    "sinh": (-INF, INF, -INF, INF),
    "cosh": (0, INF, 1, INF),
    "tanh": (-INF, INF, -1, 1),
    "erf": (-INF, INF, -1, 1),
}


def _rising(op: str, a: I) -> I:
    start, stop, least, most = _RISING[op]
    if a.hi < start or a.lo > stop or (op == "log" and a.hi == 0):
        return I(-INF, INF)
    limits = I.of(least, most) if most != 2 else call("pi") * I.of(-0.5, 0.5)
    lo = _down(getattr(a.lo, op)()) if a.lo > start else limits.lo
    hi = _up(getattr(min(a.hi, I.of(stop).hi), op)()) if type(a.hi) is not float else limits.hi
    return I(max(lo, limits.lo), min(hi, limits.hi))


def _passes(a: I, offset: float, period: int) -> bool:
    """Whether `a` may hold (offset + k period) pi for a whole k."""
    lo, hi = ((a / call("pi") - offset) / period).floats()
    return not hi - lo < 1 or math.ceil(lo) <= hi


def _wave(op: str, a: I) -> I:
    top = 0.5 if op == "sin" else 0.0
    if type(a.lo) is float or type(a.hi) is float:
        return I.of(-1, 1)
    ends = getattr(a.lo, op)(), getattr(a.hi, op)()
    lo = Ball(-1) if _passes(a, top + 1, 2) else min(map(_down, ends))
    return I(lo, Ball(1) if _passes(a, top, 2) else max(map(_up, ends))).meet(I.of(-1, 1))


def _whole_power(a: I, n: int) -> I:
    if n < 2:
        return a if n else I.of(1)
    if n % 2 == 0:
        return _whole_power(abs(a) * abs(a), n // 2)
    ends = (
        I(x, x) * _whole_power(I(x, x), n - 1) if type(x) is not float else I(x, x)
        for x in (a.lo, a.hi)
    )
    return I(next(ends).lo, next(ends).hi)


def _angle(y: I, x: I) -> I:
    """The hull over the upper and lower half-planes, and the x axis."""
    pi, parts = call("pi"), []
    for sign, half in ((1, y), (-1, -y)):
        if half.hi > 0:
            rise = I(max(half.lo, Ball(0)), half.hi)
            parts.append(
                sign
                * (_rising("atan", rise / x) if x.lo > 0 else pi / 2 - _rising("atan", x / rise))
            )
    if y.lo <= 0 <= y.hi:
        parts += [I.of(0)] * bool(x.hi > 0) + [pi] * bool(x.lo < 0)
    return I(min(p.lo for p in parts), max(p.hi for p in parts)) if parts else I(-INF, INF)


def call(op: str, *args: I) -> I:
    """Any operation of a formula."""
    if not args:
        return I.of(arb.pi()) if op == "pi" else truth(op == "true", op == "true")
    a, b = args[0], args[-1]
    match op:
        case "add" | "sub" | "mul" | "div":
            return (
                a + b if op == "add" else a - b if op == "sub" else a * b if op == "mul" else a / b
            )
        case "neg" | "abs" | "not":
            return -a if op == "neg" else abs(a) if op == "abs" else 1 - a
        case "sqr" | "powi":
            return _whole_power(a, 2 if op == "sqr" else int(float(b.lo)))
        case "lt" | "le" | "step":  # step is a's share in the slope of min(a, b)
            return truth(
                a.hi <= b.lo if op == "le" else a.hi < b.lo,
                a.lo < b.hi if op == "lt" else a.lo <= b.hi,
            )
        case "min" | "and":
            return I(min(a.lo, b.lo), min(a.hi, b.hi))
        case "max" | "or":
            return I(max(a.lo, b.lo), max(a.hi, b.hi))
        case "select":
            return args[1] if a.lo == 1 else b if a.hi == 0 else args[1].hull(b)
        case "meet" | "hull":
            return a.meet(b) if op == "meet" else a.hull(b)
        case "jump":  # the slope of a truth value
            return I.of(0) if a.lo == a.hi else I(-INF, INF)
        case "pow":
            return I.of(0) if a.hi == 0 and b.hi > 0 else _rising("exp", b * _rising("log", a))
        case "log10":
            found = _rising("log", a) / I.of(arb(10).log())
            exact = [[k for k in range(23) if end == float(10**k)] for end in (a.lo, a.hi)]
            return I(
                Ball(exact[0][0]) if exact[0] else found.lo,
                Ball(exact[1][0]) if exact[1] else found.hi,
            )
        case "sin" | "cos":
            return _wave(op, a)
        case "tan":
            return I(-INF, INF) if _passes(a, 0.5, 1) else I(_down(a.lo.tan()), _up(a.hi.tan()))
        case "acos":
            return (call("pi") / 2 - _rising("asin", a)).meet(I.of(0, 4))
        case "atan2":
            return _angle(a, b)
        case "erfc":
            lo = _down(a.hi.erfc()) if type(a.hi) is not float else Ball(0)
            return I(lo, _up(a.lo.erfc()) if type(a.lo) is not float else Ball(2)).meet(I.of(0, 2))
    return _rising(op, abs(a) if op == "cosh" else a)
