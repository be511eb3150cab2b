"""What is known of an input, and its masses by Arb, with mpmath as a second opinion."""

from __future__ import annotations

import itertools
import math
from fractions import Fraction
from typing import Any

import flint
import mpmath
from flint import arb, fmpq

from rigorqmu.checker.data import CLOCK, item, rational, require
from rigorqmu.checker.enclosure import plain, value_if_defined
from rigorqmu.checker.formulas import Node, names_in, text
from rigorqmu.checker.intervals import INF, I, call

# family: its parameters, and those that must be above zero
_FAMILIES = {
    "normal": ("mean sd", "sd"),
    "lognormal": ("mu sigma", "sigma"),
    "exponential": ("rate", "rate"),
    "gumbel": ("loc scale", "scale"),
    "weibull": ("shape scale", "shape scale"),
    "gamma": ("shape scale", "shape scale"),
    "uniform": ("start stop", ""),
    "triangular": ("start stop mode", ""),
    "beta": ("start stop a b", "a b"),
}
_UNORDERED = {"normal": "sd", "lognormal": "sigma", "gumbel": "scale", "weibull": "shape"}
_SECOND_OPINIONS = 64  # points of each law that mpmath recomputes


def constant(node: Node) -> I:
    value = None if names_in(node) else value_if_defined(node, {})
    require(value is not None and value.width() < INF, f"{text(node)} is not a finite constant")
    return plain(node, {})


def _ball(node: Node) -> arb:
    if node.op == "const":
        return arb(fmpq(node.value.numerator, node.value.denominator))
    value = constant(node)
    lo, hi = (value.lo, value.hi) if isinstance(value.lo, arb) else map(arb, value.floats())
    return lo.union(hi)


def _tails(family: str, p: dict[str, Any], x: Any, f: Any) -> tuple[Any, Any]:
    """P(<= x) and P(> x) inside the support, with Arb's or mpmath's functions as `f`."""
    if family in ("normal", "lognormal"):
        z = (x - p["mean"]) / p["sd"] if family == "normal" else (f.log(x) - p["mu"]) / p["sigma"]
        z /= f.sqrt(0 * z + 2)
        return f.erfc(-z) / 2, f.erfc(z) / 2
    if family == "gumbel":
        t = f.exp((p["loc"] - x) / p["scale"])
        return f.exp(-t), -f.expm1(-t)
    if family in ("exponential", "weibull"):
        t = p["rate"] * x if family == "exponential" else (x / p["scale"]) ** p["shape"]
        return -f.expm1(-t), f.exp(-t)
    if family == "gamma":
        z, shape = x / p["scale"], p["shape"]
        if f is arb:
            return z.gamma_lower(shape, regularized=1), z.gamma_upper(shape, regularized=1)
        return f.gammainc(shape, 0, z, regularized=True), f.gammainc(shape, z, regularized=True)
    length = p["stop"] - p["start"]
    t, s = (x - p["start"]) / length, (p["stop"] - x) / length
    if family == "beta":
        if f is arb:
            return t.beta_lower(p["a"], p["b"], regularized=1), s.beta_lower(
                p["b"], p["a"], regularized=1
            )
        return f.betainc(p["a"], p["b"], 0, t, True), f.betainc(p["b"], p["a"], 0, s, True)
    if family == "uniform":
        return t, s
    left = t * t * length / (p["mode"] - p["start"]) if not x >= p["mode"] else None
    right = s * s * length / (p["stop"] - p["mode"]) if left is None or not x <= p["mode"] else None
    if left is not None and right is not None:  # too near the mode to tell the side
        return left.union(1 - right), right.union(1 - left)
    return (1 - right, right) if left is None else (left, 1 - left)  # type: ignore[operator]


def _between(first: tuple[arb, arb], later: tuple[arb, arb]) -> arb:
    return later[0] - first[0] if later[0] < first[1] else first[1] - later[1]


class Law:
    """A continuous law on `support`, whose ends are formulas, or None if unbounded."""

    def __init__(self, family: str, parameters: dict[str, Node], truncation: Any) -> None:
        self.family, self.parameters, self.truncation = family, parameters, truncation
        self.values = v = {key: constant(node) for key, node in parameters.items()}
        require(
            all(v[key].lo > 0 for key in _FAMILIES[family][1].split()),
            "a parameter is not positive",
        )
        self.natural = I(-INF, INF) if family in ("normal", "gumbel") else I.of(0, INF)
        self.start, self.stop = I(self.natural.lo, self.natural.lo), I(INF, INF)
        if "start" in v:
            self.start, self.stop, self.natural = (
                v["start"],
                v["stop"],
                I(v["start"].hi, v["stop"].lo),
            )
            mode = v.get("mode", self.natural)
            require(mode.lo >= self.start.lo and mode.hi <= self.stop.hi, "a mode is out of range")
        if truncation:
            require(
                constant(truncation[0]).lo >= self.start.lo and "start" not in v,
                "a truncation is out of range",
            )
            self.start, self.stop = map(constant, truncation)
        require(self.start.hi < self.stop.lo, "a law's range is empty")
        self.bounds = self.start.floats()[0], -(-self.stop).floats()[0]
        self._known: dict[float, tuple[I, I]] = {}
        with flint.ctx.workprec(192):
            self._balls = {key: _ball(node) for key, node in parameters.items()}
            self._ends = [self._base(_ball(end)) for end in truncation or ()]

    def _base(self, x: arb) -> tuple[arb, arb]:
        if x.is_zero() and self.natural.lo == 0 and "start" not in self.values:
            return arb(0), arb(1)
        return _tails(self.family, self._balls, x, arb)

    def tails(self, x: float) -> tuple[I, I]:
        if not self.bounds[0] < x < self.bounds[1]:
            return I.of(int(x > self.bounds[0])), I.of(int(x <= self.bounds[0]))
        if x <= self.start.hi or x >= self.stop.lo:  # it may lie on either side of an end
            return I.of(0, 1), I.of(0, 1)
        if x not in self._known:
            CLOCK.check()
            with flint.ctx.workprec(192):
                here = self._base(arb(x))
                if len(self._known) < _SECOND_OPINIONS:
                    self._confirm(x, here)
                if self._ends:
                    kept = _between(*self._ends)
                    here = (
                        _between(self._ends[0], here) / kept,
                        _between(here, self._ends[1]) / kept,
                    )
            self._known[x] = I.of(0, 1).meet(I.of(here[0])), I.of(0, 1).meet(I.of(here[1]))
        return self._known[x]

    def _confirm(self, x: float, here: tuple[arb, arb]) -> None:
        if all(tail > 1e-100 for tail in here) and all(
            abs(b) < 1e3 for k, b in self._balls.items() if k in ("a", "b", "shape")
        ):
            with mpmath.workprec(160):
                p = {
                    key: mpmath.mpf(tuple(map(int, b.mid().man_exp())))
                    for key, b in self._balls.items()
                }
                try:
                    others = _tails(self.family, p, mpmath.mpf(x), mpmath.mp)
                except (ValueError, mpmath.libmp.NoConvergence):  # Arb's is the proof
                    return
            agree = (
                not abs(tail - float(other)) > 1e-9 * tail for tail, other in zip(here, others)
            )
            require(all(agree), f"mpmath and Arb disagree on a {self.family} mass at {x!r}")

    def mass(self, lo: float, hi: float) -> I:
        (below, above), (later_below, later_above) = self.tails(lo), self.tails(hi)
        return I.of(0, 1).meet(later_below - below).meet(above - later_above)

    def _score(self, x: I) -> I:
        """The derivative of the logarithm of the density."""
        v = self.values
        match self.family:
            case "normal":
                return (v["mean"] - x) / v["sd"] / v["sd"]
            case "lognormal":
                return ((v["mu"] - call("log", x)) / v["sigma"] / v["sigma"] - 1) / x
            case "exponential":
                return -v["rate"]
            case "gumbel":
                return (call("exp", (v["loc"] - x) / v["scale"]) - 1) / v["scale"]
            case "weibull":
                growth = v["shape"] / v["scale"] * call("pow", x / v["scale"], v["shape"] - 1)
                return (v["shape"] - 1) / x - growth
            case "gamma":
                return (v["shape"] - 1) / x - 1 / v["scale"]
            case "triangular":
                return call(
                    "select", call("le", x, v["mode"]), 1 / (x - v["start"]), -1 / (v["stop"] - x)
                )
            case "beta":
                return (v["a"] - 1) / (x - v["start"]) - (v["b"] - 1) / (v["stop"] - x)
        return I.of(0)

    def unevenness(self, lo: float, hi: float) -> I:
        """Encloses t - u on a bounded cell: t is x's place in it, and u the mass share below x.

        A log-density with slopes in [a, b] per cell width strays from uniform by [a/8, b/8].
        """
        width = I.of(hi) - lo
        stray = (self._score(I.of(lo, hi)) * width / 8).hull(I.of(0))
        for overhang in (self.start - lo, hi - self.stop):
            if overhang.hi > 0 and math.isfinite(overhang.width()):
                stray += I.of(-1, 1) * I(overhang.hi, overhang.hi) / width
        return I.of(-1, 1).meet(stray)

    def quantile(self, level: Fraction) -> tuple[float, float]:
        """Floats around the point with that mass below it, by bisection."""
        below, above = I.of(level), I.of(1 - level)
        ends = list(self.bounds)
        for side in (0, 1):
            lo, hi = ends[0], ends[1]
            for _ in range(2200):
                x = (
                    I.of(lo, hi).middle()
                    if hi - lo < INF
                    else 2 * lo + 1
                    if lo >= 0
                    else 2 * hi - 1
                    if hi <= 0
                    else 0.0
                )
                if not lo < x < hi or hi - lo < 1e-13 * abs(x):
                    break
                tails = self.tails(x)
                is_short = tails[0].hi < below.lo or tails[1].lo > above.hi
                is_past = tails[0].lo > below.hi or tails[1].hi < above.lo
                lo, hi = (x, hi) if is_short or (side and not is_past) else (lo, x)
                ends = [
                    max(ends[0], x) if is_short else ends[0],
                    min(ends[1], x) if is_past else ends[1],
                ]
        return ends[0], ends[1]


class Input:
    """One law; the corner laws of a probability box; or focal elements (lo, hi, mass)."""

    def __init__(self, written: dict[str, Any], nodes: list[Node]) -> None:
        def formulas(indices: Any) -> Any:
            return None if indices is None else tuple(item(nodes, k) for k in indices)

        self.laws: list[Law] = []
        self.focal: list[tuple[I, I, Fraction]] = []
        self.span: tuple[Node, Node] | None = formulas(written["span"])
        self.nominal: Node | None = (
            None if written["nominal"] is None else item(nodes, written["nominal"])
        )
        if "focal" in written:
            rows: list[Any] = [(*formulas(row[:2]), rational(row[2])) for row in written["focal"]]
            self.focal = [(constant(lo), constant(hi), mass) for lo, hi, mass in rows]
            require(
                all(lo.lo <= hi.hi and m > 0 for lo, hi, m in self.focal),
                "a focal element is malformed",
            )
            require(sum(row[2] for row in rows) == 1, "focal masses do not sum to one")
            self.start = I(
                min(row[0].lo for row in self.focal), min(row[0].hi for row in self.focal)
            )
            self.stop = I(
                max(row[1].lo for row in self.focal), max(row[1].hi for row in self.focal)
            )
            self.key: Any = tuple(rows)  # equal keys mean equal knowledge
            self.end_formulas = rows[0][:2] if len(rows) == 1 else None
            self.text = "any law with " + ", ".join(
                f"mass {m} on [{text(a)}, {text(b)}]" for a, b, m in rows
            )
        else:
            family, cut = written["law"], formulas(written["truncation"])
            options = {
                key: formulas(written["parameters"][key]) for key in _FAMILIES[family][0].split()
            }
            fixed = ["start", "stop", _UNORDERED.get(family) if cut else None]
            require(
                all(1 <= len(v) <= (1 if k in fixed else 2) for k, v in options.items()),
                "a parameter is malformed",
            )
            self.laws = [
                Law(family, dict(zip(options, c)), cut)
                for c in itertools.product(*options.values())
            ]
            self.start, self.stop = self.laws[0].start, self.laws[0].stop
            self.key = family, tuple(options.values()), cut
            self.end_formulas = (options["start"] + options["stop"]) if "start" in options else cut
            listed = ", ".join(f"{key} = {' to '.join(map(text, v))}" for key, v in options.items())
            self.text = f"{family}({listed})" + (
                f" truncated to [{text(cut[0])}, {text(cut[1])}]" if cut else ""
            )
        self.law = self.laws[0] if len(self.laws) == 1 else None
        self.bounds = self.start.floats()[0], -(-self.stop).floats()[0]

    def tails(self, x: float) -> tuple[I, I]:
        """Encloses both tails for every law between the corners."""
        below, above = self.laws[0].tails(x)
        for law in self.laws[1:]:
            below, above = below.hull(law.tails(x)[0]), above.hull(law.tails(x)[1])
        return below, above
