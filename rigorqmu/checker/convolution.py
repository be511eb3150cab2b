"""Probabilities by convolution. The proof only suggests a resolution; the rest is done here."""

from __future__ import annotations

import collections
import functools
import heapq
import itertools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from rigorqmu.checker import lattices
from rigorqmu.checker.data import number, require
from rigorqmu.checker.enclosure import Enclosure, plain, value_if_defined
from rigorqmu.checker.events import linear_terms
from rigorqmu.checker.formulas import (
    ONE,
    ZERO,
    Node,
    make,
    names_in,
    node_of,
    operands,
    substitute,
    walk,
)
from rigorqmu.checker.intervals import INF, I
from rigorqmu.checker.lattices import Grain, Slices, paired, sides, weight_of
from rigorqmu.checker.laws import Input
from rigorqmu.checker.paving import require_independence
from rigorqmu.checker.statement import Statement

Found = tuple[Slices, int]  # and a weight on which the formula may be undefined
_JOINS = {
    "add": "add",
    "sub": "add",
    "mul": "mul",
    "div": "mul",
    "min": "min",
    "and": "min",
    "max": "max",
    "or": "max",
}


def _modules(root: Node) -> list[Node]:
    """The largest parts through which alone their inputs reach the root, so independent ones."""
    order, below, above = walk([root]), dict[Node, int](), collections.Counter({root: 1})
    for node in order:  # paths down to inputs, and from the root
        below[node] = sum(below[arg] for arg in node.args) + (node.op == "var")
    for node in reversed(order):
        for arg in node.args:
            above[arg] += above[node]
    modules, stack = dict[Node, bool](), list(root.args[::-1])
    while stack:
        if below[node := stack.pop()] and node not in modules:
            modules[node] = (
                sum(above[node_of(name)] for name in names_in(node)) == above[node] * below[node]
            )
            stack += () if modules[node] else node.args[::-1]
    return [node for node, is_module in modules.items() if is_module]


def _pieces(node: Node) -> list[Node]:
    if node.op in ("add", "sub"):
        return [
            t if w == 1 else make("mul", node_of(w), t)
            for t, w in linear_terms({node: Fraction(1)}).items()
        ]
    if node.op not in ("mul", "div"):
        return operands(node, node.op)
    factors, stack = list[Node](), [node]
    while stack and len(factors) < 4096:
        if (part := stack.pop()).op == "mul" or (part.op == "div" and part.args[0] is not ONE):
            stack += [
                part.args[1] if part.op == "mul" else make("div", ONE, part.args[1]),
                part.args[0],
            ]
        else:
            factors.append(part)
    return factors + stack


def _as_normal(step: Any) -> tuple[Node, Node] | None:
    """The mean and sd of a normal input, or of an affine function of one."""
    op, detail, parts = step
    if (
        op == "input"
        and detail[0] == "normal"
        and detail[2] is None
        and len(sum(detail[1], ())) == 2
    ):
        return detail[1][0][0], detail[1][1][0]
    if op == "block" and len(parts) == 1 and (inner := _as_normal(parts[0])):
        terms = linear_terms({detail: Fraction(1)})
        if set(terms) <= {ONE, node_of("0")} and (weight := terms[node_of("0")]):
            return inner[0] * weight + terms.get(ONE, 0), inner[1] * abs(weight)
    return None


def plan(node: Node, inputs: dict[str, Input]) -> Any:
    """("input", key, ()); ("block", formula, parts); or (operation, independent, parts)."""
    if node.op == "var":
        return "input", inputs[node.value].key, ()
    if node.op in ("lt", "le") and all(map(names_in, node.args)):
        return plan(make(node.op, make("sub", *node.args), ZERO), inputs)
    modules, op = _modules(node), _JOINS.get(node.op)
    if len(modules) > 1 and op:
        pieces, groups = _pieces(node), dict[frozenset[str], list[Node]]()
        for piece in filter(names_in, pieces):
            names, members = frozenset(names_in(piece)), [piece]
            for other in [key for key in groups if key & names]:
                names, members = names | other, groups.pop(other) + members
            groups[names] = members
        if len(groups) > 1:
            [*groups.values()][-1].extend(piece for piece in pieces if not names_in(piece))
            join = functools.partial(make, op if op in ("add", "mul") else node.op)
            steps = [plan(functools.reduce(join, group), inputs) for group in groups.values()]
            if op == "add" and len(normals := [n for n in map(_as_normal, steps) if n]) > 1:
                mean = sum((m for m, _ in normals), ZERO)
                sd = make("sqrt", sum((make("sqr", s) for _, s in normals), ZERO))
                written = {"law": "normal", "parameters": {"mean": [0], "sd": [1]}}
                merged = Input(
                    written | dict.fromkeys(("truncation", "span", "nominal")), [mean, sd]
                )
                inputs[f"({len(inputs)})"] = merged
                steps = [("input", merged.key, ()), *(s for s in steps if not _as_normal(s))]
            return op, True, tuple(steps)
        if op in ("min", "max") and len(modules) > 5:
            return op, False, tuple(plan(piece, inputs) for piece in pieces)
    formula = substitute(node, {module: node_of(str(k)) for k, module in enumerate(modules)})
    return "block", formula, tuple(plan(module, inputs) for module in modules)


class _Pass:
    def __init__(self, inputs: dict[str, Input], grain: Grain, cells: int) -> None:
        self.inputs, self.grain, self.cells = (
            {known.key: known for known in inputs.values()},
            grain,
            cells,
        )

    def run(self, step: Any) -> Found:
        op, detail, parts = step
        if op == "input":
            return self._input(self.inputs[detail]), 0
        if op == "block":
            found = [self.run(part) for part in parts] or [([(0.0, 0.0, self.grain.whole)], 0)]
            slices, doubt = (
                self._paved(detail, [s for s, _ in found])
                if parts[1:]
                else _mapped(detail, found[0][0])
            )
            return slices, doubt + sum(undefined for _, undefined in found)
        runs = [(self.run(part), copies) for part, copies in collections.Counter(parts).items()]
        doubt = sum(undefined * copies for (_, undefined), copies in runs)
        if op == "mul":
            return _folded(self.grain.multiply, [(slices, n) for (slices, _), n in runs]), doubt
        both = []
        for k, own in enumerate((op, {"min": "max", "max": "min"}.get(op, op))):
            join = (
                self.grain.add
                if op == "add"
                else functools.partial(self.grain.extreme, own, independent=detail)
            )
            both.append(_folded(join, [(sides(slices)[k], n) for (slices, _), n in runs]))
        return paired(both[0], both[1], self.grain.whole), doubt

    def _input(self, known: Input) -> Slices:
        grain = self.grain
        if known.focal:
            rows = [(a.floats()[0], b.floats()[1], int(m * grain.whole)) for a, b, m in known.focal]
            return [*rows, (*known.bounds, grain.whole - weight_of(rows))]
        start = max(-1e300, min(law.quantile(Fraction(grain.tail))[0] for law in known.laws))
        stop = min(1e300, max(law.quantile(1 - Fraction(grain.tail))[1] for law in known.laws))
        if 2 * (stop - start) > known.bounds[1] - known.bounds[0]:
            start, stop = known.bounds
        n = (
            grain.points
            if known.laws[0].family not in ("gamma", "beta")
            else max(256, grain.points // 16)
        )
        spots = {start + (stop - start) * k / n for k in range(n + 1)}
        if start > 0 and stop > 20 * known.laws[0].quantile(Fraction(1, 2))[1]:
            spots |= {
                start * math.exp((math.log(stop) - math.log(start)) * k / n) for k in range(n)
            }
        cuts = sorted(filter(math.isfinite, spots | set(known.bounds)))
        tails = [[tail.floats() for tail in known.tails(cut)] for cut in cuts]
        above, below = (
            [max(grain.floor(t[k][0]), grain.whole + grain.floor(-t[1 - k][1])) for t in tails]
            for k in (1, 0)
        )
        upper = lattices.from_survival([-cut for cut in reversed(cuts)], below[::-1])
        return paired(lattices.from_survival(cuts, above), upper, grain.whole)

    def _paved(self, formula: Node, parts: list[Slices]) -> Found:
        """A box is a run of each part's slices. Their ends ascend once they are paired."""
        whole, order, heap = self.grain.whole, itertools.count(), list[Any]()
        parts = [paired(*sides(part), whole) for part in parts]
        levels = [[0, *itertools.accumulate(w for _, _, w in part)] for part in parts]

        def add(runs: list[tuple[int, int]]) -> None:
            box = {
                str(k): I.of(parts[k][a][0], parts[k][b - 1][1]) for k, (a, b) in enumerate(runs)
            }
            found, shares = (
                Enclosure(formula, box),
                [(b - a) / len(p) for p, (a, b) in zip(parts, runs)],
            )
            weight = math.prod(l[b] - l[a] for l, (a, b) in zip(levels, runs)) // whole ** (
                len(runs) - 1
            )
            losses = [float(abs(found.slope(k)).hi) * side.width() for k, side in box.items()]
            losses = [
                s if b - a > 1 else 0
                for s, (a, b) in zip(losses if 0 < sum(losses) < INF else shares, runs)
            ]
            value = found.sharpest()
            size = min(value.width(), 1e200) if found.is_defined else 1e200
            urgency = size * math.sqrt(weight / whole * math.prod(shares)) * (max(losses) > 0)
            row = (*value.floats(), weight)
            heapq.heappush(
                heap,
                (-urgency, next(order), runs, losses.index(max(losses)), row, found.is_defined),
            )

        bounded = [
            [k for k, (lo, hi, _) in enumerate(part) if hi - lo < INF] or [0, len(part) - 1]
            for part in parts
        ]
        add([(places[0], places[-1] + 1) for places in bounded])
        while len(heap) < self.cells and heap[0][0] < 0:
            _, _, runs, k, *_ = heapq.heappop(heap)
            for half in ((runs[k][0], sum(runs[k]) // 2), (sum(runs[k]) // 2, runs[k][1])):
                add([*runs[:k], half, *runs[k + 1 :]])
        doubt = whole - weight_of([row for *_, row, is_defined in heap if is_defined])
        return self.grain.completed([row for *_, row, _ in heap]), doubt


def _mapped(formula: Node, slices: Slices) -> Found:
    repeats = sum(node.args.count(node_of("0")) for node in walk([formula])) > 1
    found, doubt = [], 0
    for lo, hi, weight in slices:
        box = {"0": I.of(lo, hi)}
        if repeats or (value := value_if_defined(formula, box)) is None:
            value = (closer := Enclosure(formula, box)).sharpest().meet(plain(formula, box))
            doubt += 0 if closer.is_defined else weight
        found.append((*value.floats(), weight))
    return found, doubt


def _folded(join: Callable[[Any, Any], Any], parts: list[tuple[Any, int]]) -> Any:
    """Copies are joined by doubling, and the rest as a balanced tree."""
    stack: list[tuple[Any, int]] = []
    for value, copies in parts:
        for size in (1 << k for k in range(copies.bit_length())):
            value = value if size == 1 else join(value, value)
            stack += [(value, size)] * bool(copies & size)
            while len(stack) > 1 and stack[-2][1] <= stack[-1][1]:
                (b, n), (a, m) = stack.pop(), stack.pop()
                stack.append((join(a, b), m + n))
    return functools.reduce(lambda b, a: join(a, b), (value for value, _ in reversed(stack)))


def check_convolution(
    statement: Statement, condition: Node, evidence: dict[str, Any], wanted: I
) -> I:
    require_independence(statement, names_in(condition))
    points, cells, tail = (number(evidence[key]) for key in ("points", "cells", "tail"))
    require(
        1 <= points <= 1 << 19 and cells <= 1 << 20 and 1e-290 < tail < 0.1,
        "the resolution is out of range",
    )
    steps = plan(condition, inputs := dict(statement.inputs))
    for factor in (1, 2, 4):
        grain = Grain(int(points * factor), tail)
        slices, doubt = _Pass(inputs, grain, int(cells * factor**2)).run(steps)
        fails, may_fail = (
            weight_of([s for s in slices if s[1] < 1]),
            weight_of([s for s in slices if s[0] <= 0]),
        )
        found = I.of(0, 1).meet(
            I.of(Fraction(fails - doubt, grain.whole), Fraction(may_fail + doubt, grain.whole))
        )
        if (
            (found.lo >= wanted.lo and found.hi <= wanted.hi)
            or found.hi < wanted.lo
            or found.lo > wanted.hi
        ):
            break
    return found
