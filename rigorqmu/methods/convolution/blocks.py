"""The distribution of a formula that does not fall apart, by paving its variables' slices."""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from rigorqmu.arithmetic.arrays import Intervals
from rigorqmu.expression import calculus
from rigorqmu.expression.forms import Enclosures
from rigorqmu.expression.graph import TRUTH_OPERATIONS, ZERO, Node, walk
from rigorqmu.expression.tape import Tape
from rigorqmu.methods.convolution.slices import Resolution, Slices
from rigorqmu.methods.convolution.terraces import TERRACES, affine_tape, terraced, unevenness
from rigorqmu.probability.axes import product
from rigorqmu.search.budget import Budget
from rigorqmu.search.loop import Rows, Search, batch_size, join, select


@functools.lru_cache(maxsize=256)
def block_tape(formula: Node, variables: int) -> Tape:
    """Encloses the value and whether it is defined, and for several variables the gradient."""
    names = [str(k) for k in range(variables)]
    forms = Enclosures([formula])
    results = [forms.sharpest(formula), forms.defined[formula]]
    if variables > 1:
        steering = formula
        if formula.op in TRUTH_OPERATIONS:  # a truth has no slope, but what it compares has
            compared = (n.args[0] - n.args[1] for n in walk([formula]) if n.op in ("lt", "le"))
            steering = sum((node * node for node in compared), ZERO)
        gradient = calculus.gradient(steering)
        results += [gradient.get(name, ZERO) for name in names]
    return Tape(results, names)


def mapped(formula: Node, parts: list[Slices], grain: Resolution) -> Slices:
    """The formula of one variable, or of none."""
    source = parts[0] if parts else Slices(Intervals([0.0]), grain.array([grain.whole]))
    found = block_tape(formula, 1)(source.ranges[None])
    doubt = int(source.weights[found.lo[1] < 1].sum())
    return Slices(found[0], source.weights, source.undefined + doubt)


class _Block(Search):
    """A box is a run of slices of each variable, from `first` up to but not including `last`."""

    def __init__(self, formula: Node, parts: list[Slices], grain: Resolution) -> None:
        super().__init__()
        self.grain, self.evaluate = grain, block_tape(formula, len(parts))
        self.batch = batch_size(len(self.evaluate))
        self.parts = [grain.paired(*part.sides(), grain.whole) for part in parts]
        self.levels = [np.append(grain.array([0]), np.cumsum(p.weights)) for p in self.parts]
        sizes = np.array([len(part.weights) for part in self.parts])
        first, last = np.zeros_like(sizes), sizes.copy()
        for k, part in enumerate(self.parts):  # unbounded slices are left out if there are others
            if len(bounded := np.flatnonzero(np.isfinite(part.ranges.hi - part.ranges.lo))):
                first[k], last[k] = bounded[0], bounded[-1] + 1
        self.sizes = sizes[:, None]
        places = np.random.default_rng(0).integers(first, last, (256, len(parts))).T
        values = self.evaluate(self.boxes(places, places + 1))[0].middle()
        self.scale = float(np.subtract(*np.quantile(values, [0.95, 0.05]))) or 1.0
        self.closed: list[Rows] = []
        root = {"first": first[:, None], "last": last[:, None]}
        self.keep(self.settle(root, self.evaluate(self.boxes(**root))))

    def boxes(self, first: np.ndarray, last: np.ndarray) -> Intervals:
        lo = [part.ranges.lo[k] for part, k in zip(self.parts, first)]
        return Intervals(lo, [part.ranges.hi[k - 1] for part, k in zip(self.parts, last)])

    def branch(self, rows: Rows) -> tuple[Intervals, Rows]:
        along, boxes = rows["along"], np.arange(len(rows["along"]))
        first, last = np.tile(rows["first"], 2), np.tile(rows["last"], 2)
        middle = (first[along, boxes] + last[along, boxes]) // 2
        last[along, boxes] = first[along, boxes + len(boxes)] = middle
        return self.boxes(first, last), {"first": first, "last": last}

    def settle(self, context: Rows, answer: Intervals) -> Rows:
        first, last = context["first"], context["last"]
        self.evaluated += first.shape[1]
        weights = [levels[b] - levels[a] for levels, a, b in zip(self.levels, first, last)]
        mass = product(Intervals.stack([self.grain.masses(part) for part in weights])).lo
        boxes, share = self.boxes(first, last), (last - first) / self.sizes
        with np.errstate(all="ignore"):
            loss = np.nan_to_num(answer[2:].magnitude() * (boxes.hi - boxes.lo), posinf=math.inf)
            is_wild = ~(loss.sum(axis=0) < math.inf) | (loss.sum(axis=0) == 0) | (answer.lo[1] < 1)
            loss = np.where(last - first > 1, np.where(is_wild, share, loss), 0.0)
            width = np.where(answer.lo[1] < 1, 1.0, (answer.hi[0] - answer.lo[0]) / self.scale)
        # Between mass and volume, so that the tails, where failures are, get their share of boxes.
        urgency = np.minimum(width, 1.0) * np.sqrt(mass * share.prod(axis=0))
        rows = context | {"lo": answer.lo[0], "hi": answer.hi[0], "is_defined": answer.lo[1] > 0}
        rows |= {"mass": mass, "along": loss.argmax(axis=0), "urgency": urgency}
        is_open = (loss.max(axis=0) > 0) & (urgency > 0)
        self.closed.append(select(rows, ~is_open))
        return select(rows, is_open)

    def is_done(self) -> bool:
        return False

    def status(self) -> str:
        return f"paving a block of {len(self.parts)} variables, {self.evaluated:,} boxes so far"


def paved(formula: Node, parts: list[Slices], grain: Resolution, budget: Budget) -> Slices:
    """The checker keeps boxes whole, so a run that writes a proof does too."""
    block = _Block(formula, parts, grain)
    is_plain = budget.records or grain.bits > 62 or formula.op in TRUTH_OPERATIONS
    tape = None if is_plain else affine_tape(formula, len(parts))
    block.refine(dataclasses.replace(budget, work=2 * grain.cells / (TERRACES / 4 if tape else 1)))
    rows = join([*block.closed, *(rows for rows, _ in block.pool)])
    found = Slices(Intervals(rows["lo"], rows["hi"]), grain.floor(rows["mass"]))
    doubt = grain.whole - found.where(rows["is_defined"]).total + sum(p.undefined for p in parts)
    if tape is None:
        return grain.completed([found], doubt)
    is_smooth = rows["is_defined"] & (found.ranges.magnitude() < 1e290)
    rows, sides = select(rows, is_smooth), [found.where(~is_smooth).sides()]
    runs = zip(block.parts, rows["first"], rows["last"])
    uneven = Intervals.stack([unevenness(*run) for run in runs])
    boxes, values = block.boxes(rows["first"], rows["last"]), found.ranges[is_smooth]
    batches = (np.s_[k : k + 2048] for k in range(0, len(values), 2048))
    tasks = (
        (boxes[:, b], uneven[:, b], values[b], rows["mass"][b])
        for b in batches
        if not budget.spent()
    )
    sides += budget.workers.map(functools.partial(terraced, tape, grain), tasks, budget.spent)
    lower, upper = map(grain.merged, zip(*sides))
    return grain.paired(lower, upper, grain.whole, doubt)
