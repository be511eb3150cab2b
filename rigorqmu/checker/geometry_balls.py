"""That an event happens nowhere in a box, or in the part of it inside a quasi-ellipsoid."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from rigorqmu.checker.cells import spread
from rigorqmu.checker.data import item, leaves, number, require
from rigorqmu.checker.events import Shares
from rigorqmu.checker.formulas import Node, node_of
from rigorqmu.checker.intervals import I, call

Sides = dict[str, tuple[float, float]]
_OWN_SPLITS, _OWN_SPLITS_PER_LEAF = 400, 8


def read_degree(norm: Any) -> int:
    """Zero stands for the norm "inf"."""
    degree = 0 if norm == "inf" else int(norm)
    require(norm == "inf" or (0 < degree <= 10_000 and degree % 2 == 0), "the norm is unknown")
    return degree


def norm_power(z: list[I], degree: int) -> I:
    """Encloses a quantity that is at most 1 exactly where the norm of z is."""
    if degree:
        return sum((call("powi", entry, I.of(degree)) for entry in z), I.of(0))
    return I(max(abs(entry).lo for entry in z), max(abs(entry).hi for entry in z))


class Ellipsoid(NamedTuple):
    """The points whose z = (x - centre) / half has a norm of at most 1."""

    centre: dict[str, I]
    half: dict[str, I]
    degree: int


def _lowest_point(slopes: list[float], z: list[I], degree: int) -> tuple[list[float], float]:
    """A guess at where slopes . z is least in the box and the unit ball, and its multiplier."""
    ends = [(max(float(side.lo), -1.0), min(float(side.hi), 1.0)) for side in z]
    steepest, low, high = min(max(1e-200, *map(abs, slopes)), 1e200), -100.0, 100.0
    for _ in range(55):
        weight = steepest * 2 ** (middle := (low + high) / 2)
        free = (-math.copysign(min(abs(a) / weight, 1.0) ** (1 / (degree - 1)), a) for a in slopes)
        v = [max(-1.0, min(max(entry, lo), hi, 1.0)) for entry, (lo, hi) in zip(free, ends)]
        low, high = (middle, high) if sum(entry**degree for entry in v) >= 1 else (low, middle)
    return v, weight


class _Within(Shares):
    """An event's `of(...).hi` is zero only if it happens nowhere in the box and the ellipsoid."""

    def __init__(self, sides: Sides, shape: Ellipsoid | None) -> None:
        super().__init__({name: I.of(*ends) for name, ends in sides.items()}, {})
        self.shape = shape
        self.z = (
            [(self.box[k] - c) / shape.half[k] for k, c in shape.centre.items()] if shape else []
        )

    def excludes(self, event: Node) -> bool:
        is_outside = self.shape and norm_power(self.z, self.shape.degree).lo > 1
        return bool(is_outside or self.of(event).hi == 0)

    def _atom(self, atom: Node) -> I:
        """With g in b + a . z and y = w v^(n-1), g = b + (a + y) . z - y . z. By Hölder's
        inequality y . z is at most w max(1, sum of v^n) in the ball, for any v and any w >= 0."""
        share, found = super()._atom(atom), self.examined[-1]
        if share.lo == share.hi or not (self.shape and found.is_defined):
            return share
        centre, half, degree = self.shape
        least = found.form.centre + found.form.remainder
        for name, slope in found.form.slopes.items():
            least += slope * (centre[name] - found.forms[node_of(name)].centre)
        slopes = [found.form.slopes.get(name, found.zero) * half[name] for name in centre]
        v, weight = _lowest_point([slope.middle() for slope in slopes], self.z, degree)
        for slope, entry, z in zip(slopes, v, self.z):
            least += (slope + call("powi", I.of(entry), I.of(degree - 1)) * weight) * z
        least -= call("max", norm_power(list(map(I.of, v)), degree), I.of(1)) * weight
        return I.of(0) if least.lo > 0 else share


def halves(sides: Sides, name: str, cut: float) -> tuple[Sides, Sides]:
    """They cover the box wherever the cut is. One is reversed, so empty, if the cut misses it."""
    lo, hi = sides[name]
    return sides | {name: (lo, min(hi, cut))}, sides | {name: (max(lo, cut), hi)}


def is_absent(event: Node, root: Sides, shape: Ellipsoid | None, evidence: dict[str, Any]) -> bool:
    """Follows the evidence's tree, and divides a leaf a little further if it must."""
    names, cuts, allowance = list(root), iter(evidence["cuts"]), _OWN_SPLITS

    def split(sides: Sides, k: int) -> tuple[Sides, Sides]:
        require(math.isfinite(cut := number(next(cuts, None))), "a cut is not finite")
        return halves(sides, item(names, k), cut)

    for leaf, _ in leaves(evidence["tree"], root, split):
        waiting, allowance = [leaf], allowance + _OWN_SPLITS_PER_LEAF
        while waiting:
            sides = waiting.pop()
            if any(lo > hi for lo, hi in sides.values()):
                continue
            if (found := _Within(sides, shape)).excludes(event):
                continue
            wide = [k for k in names if sides[k][0] < found.box[k].middle() < sides[k][1]]
            if not wide or (allowance := allowance - 1) < 0:
                return False
            shares = {k: found.box[k].width() / I.of(*root[k]).width() for k in wide}
            name = max(wide, key=lambda k: (spread(found, k), shares[k]))
            waiting += halves(sides, name, found.box[name].middle())
    return True
