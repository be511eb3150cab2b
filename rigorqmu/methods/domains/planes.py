"""The distance from the origin to the part of a box on one side of a hyperplane.

For any vector y and any mu >= 0, a point z with b + a . z <= 0 has

    |y|* |z|  >=  y . z  >=  mu b + (y + mu a) . z,

where |y|* is the dual norm. Floats choose y and mu; intervals evaluate the right side on the box.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from rigorqmu.arithmetic.arrays import Intervals
from rigorqmu.expression.graph import variable
from rigorqmu.expression.tape import Tape
from rigorqmu.methods.domains.shapes import Norm

_FAR = 1e100
_EXCHANGES, _BITS = 5, 16


class Plane(NamedTuple):
    """For each box, some b in `offset` and a in `slopes` give b + a . z <= 0 on an event."""

    offset: Intervals  # [box]
    slopes: Intervals  # [input, box]


def _finite(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.nan_to_num(values, nan=0.0, posinf=_FAR, neginf=-_FAR))


def nearest(
    norm: Norm, offset: np.ndarray, slopes: np.ndarray, boxes: Intervals
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A guess at the nearest point with offset + slopes . z <= 0, and the y and mu that prove it.

    The point is t h clipped to the box, where h is the steepest way down in the norm. The plane's
    value there is piecewise linear in t, so a binary search over the kinks finds its root.
    """
    slopes, lo, hi = _finite(slopes), _finite(boxes.lo), _finite(boxes.hi)
    steepest = np.maximum(np.abs(slopes).max(axis=0), 1e-300)
    slopes, offset = slopes / steepest, _finite(offset / steepest)
    down = -np.sign(slopes) * (np.abs(slopes) ** (1 / (norm.degree - 1)) if norm.degree else 1)
    kinks = np.concatenate([np.zeros((1, len(offset))), lo / down, hi / down])
    kinks = np.sort(np.clip(_finite(kinks), 0.0, _FAR), axis=0)
    each = np.arange(len(offset))

    def height(t: np.ndarray) -> np.ndarray:
        return np.asarray(offset + (slopes * np.clip(t * down, lo, hi)).sum(axis=0))

    first, last = np.zeros_like(each), np.full_like(each, len(kinks) - 1)
    for _ in range(len(kinks).bit_length()):
        middle = (first + last) // 2
        is_above = height(kinks[middle, each]) > 0
        first, last = np.where(is_above, middle, first), np.where(is_above, last, middle)
    start, stop = kinks[first, each], kinks[last, each]
    above, below = height(start), height(stop)
    t = start + (stop - start) * np.clip(_finite(above / (above - below)), 0.0, 1.0)
    point = np.clip(t * down, lo, hi)
    if norm.degree is None:
        return point, np.where(point == t * down, -slopes, 0.0), _finite(1 / steepest)
    size = np.abs(point).max(axis=0)
    y, mu = _finite(point / size) ** (norm.degree - 1), (t / size) ** (norm.degree - 1) / steepest
    return point, y, _finite(mu)


@functools.lru_cache(maxsize=64)
def _dual_tape(count: int) -> Tape:
    rows = [[f"{kind}{k}" for k in range(count)] for kind in "yaz"]
    mu = variable("mu")
    total = mu * variable("b")
    for y, a, z in zip(*(map(variable, row) for row in rows)):
        total = total + (y + mu * a) * z
    return Tape([total], ["mu", "b", *rows[0], *rows[1], *rows[2]])


def stacked(*parts: Intervals) -> Intervals:
    """Rows, and blocks of rows, one below the other."""
    return Intervals(np.vstack([part.lo for part in parts]), np.vstack([part.hi for part in parts]))


def least_distance(norm: Norm, plane: Plane, boxes: Intervals) -> np.ndarray:
    """A lower bound on |z| over the part of each box that is on the plane's lower side."""
    _, y, mu = nearest(norm, plane.offset.lo, plane.slopes.middle(), boxes)
    rows = stacked(Intervals(mu), plane.offset, Intervals(y), plane.slopes, boxes)
    level = np.maximum(_dual_tape(len(y))(rows).lo[0], 0.0)
    return np.maximum((Intervals(level) / np.maximum(norm.dual_length(y).hi, 1e-300)).lo, 0.0)


def _weights(norm: Norm, offsets: np.ndarray, slopes: np.ndarray, boxes: Intervals) -> np.ndarray:
    """A guess at the sum of [plane, box] planes that is furthest from the origin in each box.

    Weight moves from the plane that the nearest point clears best to the one that it misses most,
    until the two are level there. A plane with no slopes gets none.
    """
    sizes = np.abs(slopes).sum(axis=1)
    units = np.where(sizes > 0, _finite(1 / sizes), 0.0)
    offsets, slopes, each = offsets * units, slopes * units[:, None], np.arange(sizes.shape[1])

    def misses(weights: np.ndarray) -> np.ndarray:
        summed = (weights * offsets).sum(axis=0), (weights[:, None] * slopes).sum(axis=0)
        return np.asarray(offsets + (slopes * nearest(norm, *summed, boxes)[0]).sum(axis=1))

    weights = (sizes > 0) * 1.0
    for _ in range(1 if (sizes > 0).sum(axis=0).max() <= 2 else _EXCHANGES):
        missed = misses(weights)
        to = np.where(sizes > 0, missed, -np.inf).argmax(axis=0)
        source = np.where(weights > 0, missed, np.inf).argmin(axis=0)
        move = np.zeros_like(weights)
        move[to, each] += weights[source, each]
        move[source, each] -= weights[source, each]
        share = np.full(len(each), 0.5)
        for bit in range(2, _BITS):
            missed = misses(weights + share * move)
            share += np.where(missed[to, each] > missed[source, each], 1.0, -1.0) * 2.0**-bit
        weights += np.where(share > 1 - 2.0 ** (2 - _BITS), 1.0, share) * move
    return np.maximum(_finite(weights * units), 0.0)


def _summed(rows: Intervals) -> Intervals:
    return sum((rows[k] for k in range(1, len(rows))), rows[0])


def joint_reach(norm: Norm, planes: list[Plane], boxes: Intervals) -> tuple[np.ndarray, np.ndarray]:
    """A lower bound on |z| below all the planes at once, and a guess at a near point there.

    Such a point is also below any sum of the planes with weights that are not negative.
    """
    offsets, slopes = (Intervals.stack(list(parts)) for parts in zip(*planes))
    middles = slopes.middle()
    weights = _weights(norm, offsets.lo, middles, boxes)
    parts = offsets * weights, slopes * weights[:, None]
    summed = Plane(*(_summed(part) for part in parts))
    point = nearest(norm, summed.offset.hi, summed.slopes.middle(), boxes)[0]
    falls = -(middles * point).sum(axis=1)
    stretch = np.where(falls > 0, offsets.hi / falls, 1.0).max(axis=0)
    is_empty = (summed.offset + _summed(summed.slopes * boxes)).lo > 0
    least = np.where(is_empty, np.inf, least_distance(norm, summed, boxes))
    return least, point * (_finite(stretch) + 1e-12)
