"""pyinterval in the place of Arb's balls, as a second arithmetic for the checker.

It has no error function, so that and the laws' masses stay with Arb.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from flint import arb
from interval import imath, interval

from rigorqmu.checker.intervals import float_below


@functools.total_ordering
class Ball:
    """Only exact ends are ever compared or converted."""

    def __init__(self, value: Any) -> None:
        if isinstance(value, arb):
            is_finite = value.is_finite()
            lo, hi = (float_below(b.lower()) if is_finite else -math.inf for b in (value, -value))
            value = interval[lo, -hi]
        self.value = interval(value)

    def is_finite(self) -> bool:
        return len(self.value) == 1 and all(map(math.isfinite, self.value[0]))

    def lower(self) -> Ball:
        return Ball(self.value[0].inf)

    def upper(self) -> Ball:
        return Ball(self.value[0].sup)

    def __float__(self) -> float:
        return float(self.value[0].inf)

    def __eq__(self, other: Any) -> bool:
        return float(self) == float(other)

    def __lt__(self, other: Any) -> bool:
        return float(self) < float(other)

    def __neg__(self) -> Ball:
        return Ball(-self.value)

    def __add__(self, other: Ball) -> Ball:
        return Ball(self.value + other.value)

    def __sub__(self, other: Ball) -> Ball:
        return Ball(self.value - other.value)

    def __mul__(self, other: Ball) -> Ball:
        return Ball(self.value * other.value)

    def __truediv__(self, other: Ball) -> Ball:
        quotient = float(self) / float(other)  # pyinterval widens even exact quotients
        if math.isfinite(quotient) and Fraction(quotient) * Fraction(float(other)) == float(self):
            return Ball(quotient)
        return Ball(self.value / other.value)

    def asin(self) -> Ball:
        x = self.value
        return Ball(2 * imath.atan(x / (1 + imath.sqrt(abs((1 - x) * (1 + x))))))

    def __getattr__(self, name: str) -> Callable[[], Ball]:
        if name in ("erf", "erfc"):
            return lambda: Ball(getattr(arb(float(self)), name)())
        return lambda: Ball(getattr(imath, name)(self.value))
