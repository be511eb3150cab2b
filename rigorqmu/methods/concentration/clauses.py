"""Requirements as conditions on one signal each, and the coordinates in which to measure it."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from rigorqmu.arithmetic.arrays import Intervals
from rigorqmu.errors import NotApplicable
from rigorqmu.expression import domain
from rigorqmu.expression.graph import (
    ZERO,
    Node,
    all_of,
    apply,
    constant,
    names_in,
    negation,
    operands,
    power,
    substitute,
    variable,
)
from rigorqmu.expression.printer import to_text
from rigorqmu.expression.tape import Tape
from rigorqmu.model.model import Model

POWERS = (
    Fraction(0),
    Fraction(-1),
    Fraction(1, 2),
    Fraction(2),
    Fraction(-2),
)  # 0 is the logarithm
_LONGEST_CHAIN = 4


@dataclass(frozen=True)
class Coordinate:
    """A monotone function of one signal, `base`, on which alone `condition` depends."""

    base: str
    condition: Node
    exponent: Fraction = Fraction(1)

    @property
    def name(self) -> str:
        if self.exponent == 1:
            return self.base
        return f"{self.base}^{self.exponent}" if self.exponent else f"log({self.base})"

    def formula(self, of: Node) -> Node:
        return power(of, constant(self.exponent)) if self.exponent else apply("log", of)


@dataclass(frozen=True)
class Clause:
    """One part of the requirements' conjunction. `extra` defines its signal, if it is unnamed."""

    requirement: str
    text: str
    coordinates: tuple[Coordinate, ...]  # the signal, then the signals that it is a function of
    extra: Node | None


def clauses_of(model: Model) -> list[Clause]:
    found: list[Clause] = []
    for requirement, formula in model.required().items():
        for written in operands(formula, "and"):
            part, extra = model.without_constants(written), None
            if len(names_in(part)) != 1:
                if part.op not in ("lt", "le"):
                    raise NotApplicable(
                        f"requirements.{requirement}: McDiarmid's inequality needs limits on "
                        f"single "
                        "outputs, joined by 'and'; name the expression as an output"
                    )
                extra = apply("sub", *part.args)
                part = apply(part.op, variable(f"({len(found) + 1})"), ZERO)
            chain = [Coordinate(names_in(part)[0], part)]
            while len(chain) < _LONGEST_CHAIN and chain[-1].base in model.formulas:
                inner = model.without_constants(model.formulas[chain[-1].base])
                if len(names_in(inner)) != 1:
                    break
                part = substitute(part, {variable(chain[-1].base): inner})
                chain.append(Coordinate(names_in(inner)[0], part))
            found.append(Clause(requirement, to_text(written), tuple(chain), extra))
    return found


def stretch(
    coordinate: Coordinate, holds: bool, centre: Intervals, reach: Intervals
) -> Intervals | None:
    """An interval around `centre` on which the condition is proved to hold, or to fail."""
    condition = coordinate.condition
    wanted = all_of([domain.defined(condition), condition if holds else negation(condition)])
    tape = Tape([wanted], [coordinate.base])
    start, ends = float(centre.middle()), []
    for far in (float(reach.lo), float(reach.hi)):
        near = start
        for _ in range(5):  # each scan narrows the first doubtful piece 256 times
            cuts = np.linspace(near, far, 257)
            pieces = Intervals(np.minimum(cuts[:-1], cuts[1:]), np.maximum(cuts[:-1], cuts[1:]))
            doubtful = np.flatnonzero(tape(pieces[None]).lo[0] < 1)
            if not len(doubtful):
                near = far
                break
            near, far = float(cuts[doubtful[0]]), float(cuts[doubtful[0] + 1])
        ends.append(near)
    return Intervals(*ends) if tape.on_box(Intervals([start])).lo[0] == 1 else None
