"""One pass over a plan, at one resolution."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from rigorqmu.arithmetic.arrays import Intervals
from rigorqmu.methods.convolution import blocks
from rigorqmu.methods.convolution.plan import Block, Combination, Step
from rigorqmu.methods.convolution.slices import Resolution, Side, Slices
from rigorqmu.probability.imprecise import Focal, ProbabilityBox
from rigorqmu.probability.laws import Law
from rigorqmu.search.budget import Budget

Value = TypeVar("Value")
Sides = tuple[Side, Side, int]  # from below, from above, and the undefined weight


class OutOfBudget(Exception):
    """A pass is of no use until it is whole."""


def grid_of(known: Law | ProbabilityBox, grain: Resolution, seconds: float) -> np.ndarray:
    """Cuts over all but the far tails: even, and geometric as well where the law spans decades."""
    laws = known.corners if isinstance(known, ProbabilityBox) else (known,)
    levels = np.array([grain.tail, 1.0]), np.array([1.0, grain.tail])
    guesses = np.clip([law.quantile_guess(*levels) for law in laws], -1e300, 1e300)
    start, stop = guesses.min(), guesses.max()
    if all(np.isfinite(known.bounds)) and stop - start > 0.5 * np.subtract(*known.bounds[::-1]):
        start, stop = known.bounds
    points = grain.points if laws[0].family.tails() else max(256, grain.points // 16)
    points = int(max(8, min(points, laws[0].points_within(seconds) / len(laws))))
    cuts = [np.linspace(start, stop, points + 1), np.array(known.bounds)]
    if start > 0 and stop > 100 * laws[0].family.scale_guess()[0] > 0:
        cuts.append(np.geomspace(start, stop, points))
    found = np.unique(np.concatenate(cuts))
    return found[np.isfinite(found)]


def _input(known: Law | ProbabilityBox | Focal, grain: Resolution, seconds: float) -> Slices:
    if isinstance(known, Focal):
        weights = grain.array([int(mass * grain.whole) for _, _, mass in known.elements])
        elements = Slices(Intervals(known.edges[0].lo, known.edges[1].hi), weights)
        rest = Slices(
            Intervals(*np.array([known.bounds]).T), grain.array([grain.whole - elements.total])
        )
        return grain.completed([elements, rest], 0)
    cuts = grid_of(known, grain, seconds)
    below, above = known.tails(cuts)

    def side(values: np.ndarray, beyond: Intervals, short: Intervals) -> Side:
        survival = np.maximum(grain.floor(beyond.lo), grain.whole + grain.floor(-short.hi))
        return grain.from_survival(values, survival)

    upper = side(-cuts[::-1], below[::-1], above[::-1])
    return grain.paired(side(cuts, above, below), upper, grain.whole)


def _folded(join: Callable[[Value, Value], Value], parts: Iterable[tuple[Value, int]]) -> Value:
    """Copies are joined by doubling, and the rest as a balanced tree with few values alive."""
    stack: list[tuple[Value, int]] = []
    for value, copies in parts:
        for size in itertools.takewhile(copies.__ge__, (1 << k for k in itertools.count())):
            value = value if size == 1 else join(value, value)
            if copies & size:
                stack.append((value, size))
            while len(stack) > 1 and stack[-2][1] <= stack[-1][1]:
                (b, n), (a, m) = stack.pop(), stack.pop()
                stack.append((join(a, b), m + n))
    result = stack.pop()[0]
    while stack:
        result = join(stack.pop()[0], result)
    return result


def distribution(step: Step, grain: Resolution, budget: Budget) -> Slices:
    def check() -> None:
        if budget.spent():
            raise OutOfBudget

    check()
    if isinstance(step, Block):
        parts = [distribution(part, grain, budget) for part in step.parts]
        if len(parts) < 2:
            return blocks.mapped(step.formula, parts, grain)
        block = blocks.paved(step.formula, parts, grain, budget)
        check()
        return block
    if not isinstance(step, Combination):
        return _input(step, grain, budget.remaining() / 3)
    found = ((distribution(part, grain, budget), copies) for part, copies in step.parts)

    def multiply(a: Slices, b: Slices) -> Slices:
        check()
        return grain.multiply(a, b)

    def join(a: Sides, b: Sides) -> Sides:
        check()
        if step.op == "add":
            return grain.add(a[0], b[0]), grain.add(a[1], b[1]), a[2] + b[2]
        mirrored = "max" if step.op == "min" else "min"
        lower = grain.extreme(step.op, a[0], b[0], step.independent)
        return lower, grain.extreme(mirrored, a[1], b[1], step.independent), a[2] + b[2]

    if step.op == "mul":
        return _folded(multiply, found)
    lower, upper, undefined = _folded(join, (((*s.sides(), s.undefined), n) for s, n in found))
    return grain.paired(lower, upper, grain.whole, undefined)
