"""Probabilities from a paving: for independent inputs, and for any dependence."""

from __future__ import annotations

import heapq
import itertools
import math
from typing import Any

from rigorqmu.checker.cells import Cell, Cells, Paving, spread
from rigorqmu.checker.data import number, require
from rigorqmu.checker.events import event
from rigorqmu.checker.formulas import Node
from rigorqmu.checker.intervals import I
from rigorqmu.checker.statement import Statement


def require_independence(statement: Statement, names: list[str]) -> None:
    """A bare range may depend on anything, so one other input alone needs no independence."""
    chance = [name for name in names if len(statement.inputs[name].focal) != 1]
    require(statement.independent or len(chance) < 2, "the method needs independent inputs")


class _Failure:
    def __init__(self, statement: Statement, condition: Node, evidence: dict[str, Any]) -> None:
        self.paving = Paving(statement, condition, evidence)
        self.may_fail, self.may_hold = event(condition, False, False), event(condition, True, False)
        self.surely_fails = event(condition, False, True)

    def share(self, box: Cells) -> I:
        """From the share of a box that surely fails to the share that may."""
        if self.paving.loose:
            holds, fails = (self.paving.possible(e, box) for e in (self.may_hold, self.may_fail))
            return I((1 - holds).lo, fails.hi)
        shares = self.paving.shares(box, {})
        return I(shares.of(self.surely_fails).lo, shares.of(self.may_fail).hi)


def check_paving(statement: Statement, condition: Node, evidence: dict[str, Any], wanted: I) -> I:
    """Encloses the probability that the condition fails, subdividing further to get to `wanted`."""
    failure = _Failure(statement, condition, evidence)
    paving, order = failure.paving, itertools.count()
    require_independence(statement, paving.names)
    heap: list[tuple[float, int, Cells, I]] = []

    def add(box: Cells, share: I) -> None:
        mass = math.prod((cell.mass for cell in box), start=share)
        heapq.heappush(heap, (-mass.width(), next(order), box, mass))

    for count, (box, label) in enumerate(paving.leaves, 1):
        share = failure.share(box)
        require(
            label != "-" or share.lo == 0, f"leaf {count} is marked safe, but failures lie in it"
        )
        require(
            label != "+" or share.hi == 1,
            f"leaf {count} is marked failed, but safe points lie in it",
        )
        add(box, share)
    for _ in range(6):
        total = sum((mass for *_, mass in heap), I.of(0)).meet(I.of(0, 1))
        if (
            (total.lo >= wanted.lo and total.hi <= wanted.hi)
            or total.hi < wanted.lo
            or total.lo > wanted.hi
        ):
            break
        for *_, box, mass in [
            heapq.heappop(heap) for _ in range(min(len(heap), 50 + len(paving.leaves) // 30))
        ]:
            shares = paving.shares(box, dict.fromkeys(paving.loose, (0.0, 1.0)))
            shares.of(failure.may_fail)
            sizes = {
                k: spread(shares, paving.names[k])
                for k, cell in enumerate(box)
                if cell.own_cut() is not None
            }
            if not sizes:
                heapq.heappush(heap, (0.0, next(order), box, mass))
            for half in paving.split(box, max(sizes, key=sizes.__getitem__)) if sizes else ():
                add(half, failure.share(half))
    return sum((mass for *_, mass in heap), I.of(0))


def check_coupling(statement: Statement, condition: Node, evidence: dict[str, Any], wanted: I) -> I:
    """If weights of single inputs sum to m or more on a set, its mass is at most their mean / m."""
    failure = _Failure(statement, condition, evidence)
    shares = [(box, failure.share(box)) for box, _ in failure.paving.leaves]
    ends = []
    for key, boxes in (
        ("below", [b for b, s in shares if s.lo < 1]),
        ("above", [b for b, s in shares if s.hi > 0]),
    ):
        weights: dict[Cell, float] = {}
        mean = tops = shortfall = I.of(0)  # the mean is also tops - shortfall, without cancellation
        for k, root in enumerate(failure.paving.root):
            own = _weigh(root, list(map(number, evidence[key][k])), weights)
            top = max(weight for _, weight in own)
            mean += sum((cell.mass * weight for cell, weight in own), I.of(0))
            shortfall += sum((cell.mass * (I.of(top) - weight) for cell, weight in own), I.of(0))
            tops += top
        least = min(
            (sum((I.of(weights[c]) for c in box), I.of(0)).floats()[0] for box in boxes),
            default=1.0,
        )
        ends.append(
            I.of(0, 1)
            if least <= 0
            else mean / least
            if key == "above"
            else (least - tops + shortfall) / least
        )
    return I(ends[0].lo, ends[1].hi)


def _weigh(
    root: Cell, written: list[float], weights: dict[Cell, float]
) -> list[tuple[Cell, float]]:
    """Give the undivided cells their weights from left to right, and each other cell its least."""
    order, stack = [], [root]
    while stack:
        order.append(cell := stack.pop())
        stack += (cell.halves or ())[::-1]
    undivided = [cell for cell in order if not cell.halves]
    require(
        len(undivided) == len(written) and all(0 <= w <= 1 for w in written),
        "weights are malformed",
    )
    weights.update(zip(undivided, written))
    for cell in reversed(order):
        if cell.halves:
            weights[cell] = min(weights[half] for half in cell.halves)
    return list(zip(undivided, written))
