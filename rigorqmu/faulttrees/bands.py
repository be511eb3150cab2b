"""Guaranteed bands around the distributions that uncertain rates give to a system's figures."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from rigorqmu.arithmetic.arrays import Intervals
from rigorqmu.arithmetic.exact import round_down, round_up
from rigorqmu.faulttrees import lifetime
from rigorqmu.faulttrees.failure import moment
from rigorqmu.faulttrees.strata import Strata
from rigorqmu.faulttrees.system import System, at_times, stacked
from rigorqmu.search.budget import Budget

_WORK = 4e8  # interval operations for each band, so that its width does not depend on the machine
_OCTAVES = 12  # of time on each side of the typical MTTF that are divided finely


@dataclass(frozen=True)
class Band:
    """Strata that hold all the mass, each with an enclosure of a figure's values on it."""

    images: Intervals
    masses: Intervals

    @cached_property
    def _steps(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Where the lower and the upper CDF step, and their heights before and after each step."""
        steps = []
        for side, places in enumerate((self.images.hi, self.images.lo)):
            order = np.argsort(places, kind="stable")
            sums = self.masses[order].cumsum().clip(0.0, 1.0)
            heights = np.array([0.0, *(sums.lo, sums.hi)[side][:-1], 1.0])
            steps.append((places[order], np.maximum.accumulate(heights)))
        return steps

    def cdf(self, points: np.ndarray) -> Intervals:
        """Encloses the probability that the figure is at most each point."""
        return Intervals(*(up[np.searchsorted(at, points, "right")] for at, up in self._steps))

    def quantile(self, level: Fraction) -> tuple[float, float]:
        """Encloses the least value at which the CDF reaches a level in (0, 1]."""
        (tops, least), (bottoms, most) = self._steps
        first, last = (
            np.searchsorted(most, round_down(level)),
            np.searchsorted(least, round_up(level)),
        )
        return float(bottoms[max(int(first), 1) - 1]), float(tops[last - 1])

    def telling_points(self, count: int = 50) -> np.ndarray:
        """Finite points at which the band's two sides pass evenly spaced levels."""
        points = np.array([self.quantile(Fraction(k, count)) for k in range(1, count)])
        return np.unique(points[np.isfinite(points)])


def _in_batches(
    function: Callable[[Intervals], Intervals], values: Intervals, cost: float, budget: Budget
) -> Intervals | None:
    size, parts = max(1, int(2e7 / cost)), []
    for start in range(0, values.lo.shape[1], size):
        if budget.spent():
            return None
        parts.append(function(values[:, start : start + size]))
    return stacked(*parts)


def bands(
    system: System, time: Fraction, typical_mttf: float | None, budget: Budget
) -> tuple[dict[str, Band], bool]:
    """Bands for "failure_probability", "reliability" and "mttf", and whether time ran short."""
    search = Strata(system, moment(time), 1e-3, wants_images=True)
    found, stops = {}, []

    def strata(count: float, share: float) -> tuple[Intervals, Intervals]:
        room = min(count, 2e6 / len(system.sides))
        stops.append(search.refine(dataclasses.replace(budget.share(share), work=2 * max(2, room))))
        return search.contents()

    if typical_mttf is not None:
        values, masses = strata(min(4096, _WORK / (system.cost * 2 * _OCTAVES * 16)), 0.1)
        steps = int(np.clip(_WORK / (system.cost * 2 * _OCTAVES * len(masses)), 8, 512))
        times = _grid(typical_mttf if 0 < typical_mttf < math.inf else 1.0, steps)
        images = _in_batches(
            lambda part: lifetime.integral(system, part, times),
            *(values, system.cost * len(times), budget.share(0.5)),
        )
        if images is not None:
            found["mttf"] = Band(images, masses)
    values, masses = strata(min(60_000, _WORK / (8 * system.cost)), 0.5)
    boxes = at_times(values, Intervals.of(time))
    for name, works in (("failure_probability", False), ("reliability", True)):
        images = _in_batches(
            lambda part, works=works: system.probability(part, works=works),  # type: ignore[misc]
            *(boxes, system.cost, budget),
        )
        if images is not None:
            found[name] = Band(images, masses)
    is_whole = len(found) == 2 + (typical_mttf is not None)
    return found, not is_whole or "time" in stops or "interrupt" in stops


def _grid(scale: float, steps: int) -> np.ndarray:
    """Any rising floats from zero would do."""
    fine = np.arange(-_OCTAVES * steps, _OCTAVES * steps) / steps
    return np.unique([0.0, *(scale * np.exp2([*fine, *range(_OCTAVES, 48)])), lifetime.LADDER[-1]])
