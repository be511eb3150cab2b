"""Each input's tree of cells, and the share of a box of cells on which an event can hold."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from rigorqmu.checker.data import item, leaves, number, require
from rigorqmu.checker.events import Shares
from rigorqmu.checker.formulas import Node, names_in
from rigorqmu.checker.intervals import I
from rigorqmu.checker.laws import Input
from rigorqmu.checker.statement import Statement


class Cell:
    """A range of x for a precise law, of levels for a probability box, or of focal elements."""

    def __init__(self, known: Input, lo: Any, hi: Any) -> None:
        self.known, self.lo, self.hi = known, lo, hi
        self.halves: tuple[Cell, Cell] | None = None

    @staticmethod
    def whole(known: Input) -> Cell:
        ends = (
            known.bounds
            if known.law
            else (0, len(known.focal))
            if known.focal
            else (Fraction(0), Fraction(1))
        )
        return Cell(known, *ends)

    def own_cut(self) -> Any:
        cut = (self.lo + self.hi) // 2 if self.known.focal else self.lo / 2 + self.hi / 2
        return cut if self.lo < cut < self.hi else None

    def split(self, cuts: Iterator[Any] | None = None) -> tuple[Cell, Cell]:
        if self.halves is None:
            cut = number(next(cuts, None)) if cuts and self.known.law else self.own_cut()
            require(cut is not None and self.lo < cut < self.hi, "a cut lies outside its cell")
            self.halves = Cell(self.known, self.lo, cut), Cell(self.known, cut, self.hi)
        return self.halves

    @functools.cached_property
    def mass(self) -> I:
        if self.known.law:
            return self.known.law.mass(self.lo, self.hi)
        return I.of(
            sum(row[2] for row in self.known.focal[self.lo : self.hi])
            if self.known.focal
            else self.hi - self.lo
        )

    @functools.cached_property
    def unevenness(self) -> I | None:
        is_linear = self.known.law and math.isfinite(self.hi - self.lo)
        return self.known.law.unevenness(self.lo, self.hi) if self.known.law and is_linear else None

    @functools.cached_property
    def edges(self) -> tuple[I, I]:
        """Encloses the lower, and the upper, ends of the intervals that the input may be."""
        if rows := self.known.focal[self.lo : self.hi] if self.known.focal else []:
            return functools.reduce(I.hull, (r[0] for r in rows)), functools.reduce(
                I.hull, (r[1] for r in rows)
            )
        if self.known.law:
            return I.of(self.lo, self.hi), I.of(self.lo, self.hi)
        first = [law.quantile(self.lo)[0] if self.lo else law.bounds[0] for law in self.known.laws]
        last = [
            law.quantile(self.hi)[1] if self.hi < 1 else law.bounds[1] for law in self.known.laws
        ]
        return I.of(min(first), min(last)), I.of(max(first), max(last))


Cells = tuple[Cell, ...]


class Paving:
    def __init__(self, statement: Statement, condition: Node, evidence: dict[str, Any]) -> None:
        self.names: list[str] = evidence["inputs"]
        require(
            sorted(self.names) == sorted(names_in(condition)), "the paving is about other inputs"
        )
        self.root = tuple(Cell.whole(statement.inputs[name]) for name in self.names)
        cuts = [iter(row) for row in evidence["cuts"]]
        split = lambda box, k: self.split(box, k, item(cuts, k))  # noqa: E731
        self.leaves = list(leaves(evidence["tree"], self.root, split))
        self.loose = [k for k, cell in enumerate(self.root) if not cell.known.law]
        self._allowance = 0

    @staticmethod
    def split(box: Cells, k: int, cuts: Iterator[Any] | None = None) -> tuple[Cells, Cells]:
        first, second = item(box, k).split(cuts)
        return (*box[:k], first, *box[k + 1 :]), (*box[:k], second, *box[k + 1 :])

    def shares(self, box: Cells, choices: dict[int, tuple[float, float]]) -> Shares:
        """An imprecise input is the point l + e (h - l) of its interval, for e in its `choices`."""
        sides = {name: cell.edges[0] for name, cell in zip(self.names, box)}
        for k, (first, last) in choices.items():
            starts, stops = box[k].edges
            lo, hi = (starts * (1 - I.of(e)) + stops * e for e in (first, last))
            sides[self.names[k]] = I(max(lo.lo, starts.lo), min(hi.hi, stops.hi))
        return Shares(sides, {k: c.unevenness for k, c in zip(self.names, box) if c.unevenness})

    def possible(self, event: Node, box: Cells) -> I:
        """At least the share on which some choice of the imprecise inputs makes the event hold."""
        self._allowance = 300 + 200_000 // len(self.leaves)
        return self._possible(event, box, dict.fromkeys(self.loose, (0.0, 1.0)))

    def _possible(self, event: Node, box: Cells, choices: dict[int, tuple[float, float]]) -> I:
        shares = self.shares(box, choices)
        share, self._allowance = shares.of(event), self._allowance - 1
        most, wide = I(share.hi, share.hi), [k for k, (a, b) in choices.items() if a < b]
        if share.hi == 0 or share.lo == 1 or not wide:
            return most
        moved = {}
        for k in wide:  # an event can only gain where all its open atoms fall
            slopes = [
                atom.slope(self.names[k])
                for atom in shares.examined
                if self.names[k] in atom.offsets
            ]
            if (falls := all(slope.hi <= 0 for slope in slopes)) or all(
                slope.lo >= 0 for slope in slopes
            ):
                moved[k] = (choices[k][falls],) * 2
        if moved:
            return self._possible(event, box, choices | moved)
        spreads = [spread(shares, name) for name in self.names]
        k = max(wide, key=lambda j: (spreads[j], choices[j][1] - choices[j][0]))
        (first, last), (starts, stops) = choices[k], box[k].edges
        chance = max(starts.width(), stops.width()) / max(shares.box[self.names[k]].width(), 1e-300)
        rivals = [
            s for j, s in enumerate(spreads) if j not in wide and box[j].own_cut() is not None
        ]
        if (
            self._allowance <= 0
            or last - first < 1e-13
            or not chance < 0.8
            or spreads[k] < max(rivals, default=0) / 4
        ):
            return most
        total, middle = I.of(0), first / 2 + last / 2
        for half in ((first, middle), (middle, last)):
            if total.hi < most.hi:
                total += self._possible(event, box, choices | {k: half})
        return total if total.hi < most.hi else most


def spread(shares: Shares, name: str) -> float:
    """Roughly how much one input moves the open atoms."""
    terms = (
        (
            atom.rough_gradient.get(name, atom.zero) * shares.box[name].width()
            for atom in shares.examined
        )
        if shares.box[name].width() < math.inf
        else None
    )
    return math.inf if terms is None else sum(float(abs(term).hi) for term in terms)
