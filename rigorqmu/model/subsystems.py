"""Subsystems: groups of formulas, and parts that are known only from tests."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from rigorqmu.errors import ModelError, located, suggestion
from rigorqmu.expression import balls
from rigorqmu.expression.graph import ZERO, Node
from rigorqmu.expression.numbers import exact, exact_pair
from rigorqmu.expression.printer import to_text
from rigorqmu.model import tables
from rigorqmu.model.inputs import Constants, Span
from rigorqmu.probability.laws import range_text

_KEYS = ("valid", "ranges", "lipschitz", "moduli")


@dataclass(frozen=True)
class Subsystem:
    """Formulas that are analysed together, each written in terms of `inputs` alone."""

    name: str
    inputs: tuple[str, ...]
    outputs: Mapping[str, Node]


@dataclass(frozen=True)
class TestedSubsystem:
    """A deterministic part without a formula. Its tests hold while its inputs are in `valid`."""

    __test__ = False  # not a test class, whatever its name says to pytest

    name: str
    valid: Mapping[str, Span]
    outputs: Mapping[str, Span]
    lipschitz: Mapping[tuple[str, str], Node]  # by output and input
    moduli: Mapping[tuple[str, str], tuple[Span, ...]]  # rows of a step and the most it changes

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self.valid)

    def describe(self) -> str:
        box = ", ".join(f"{name} in {range_text(*span)}" for name, span in self.valid.items())
        facts = [f"{name} stays in {range_text(*span)}" for name, span in self.outputs.items()]
        for (y, x), slope in self.lipschitz.items():
            facts.append(f"{y} changes by at most {to_text(slope)} per unit of {x}")
        for (y, x), rows in self.moduli.items():
            steps = ", ".join(f"{to_text(change)} for {to_text(step)}" for step, change in rows)
            facts.append(f"{y} changes by at most {steps} in {x}")
        return f"Subsystem {self.name}, by its tests on {box}: {'; '.join(facts)}."


def tested_outputs(description: Any) -> list[str]:
    keys = tables.keyed(description, _KEYS)
    if not keys.get("valid") or not keys.get("ranges"):
        raise ModelError("give valid = { x = [a, b] } for its inputs and ranges = { y = [c, d] }")
    return list(tables.named(keys["ranges"]))


def read_tested(
    name: str, description: Any, signals: Collection[str], constants: Constants
) -> TestedSubsystem:
    keys = tables.keyed(description, _KEYS)

    def entries(section: Any, known: Collection[str] | None) -> dict[str, Any]:
        found = tables.named(section)
        for key in found:
            if known is not None and key not in known:
                raise ModelError(f"unknown name '{key}'; {suggestion(key, known)}")
        return found

    def spans(key: str, known: Collection[str] | None) -> dict[str, Span]:
        with located(key):
            return {k: exact_pair(v, constants) for k, v in entries(keys[key], known).items()}

    def size(value: Any) -> Node:
        node = exact(value, constants)
        if balls.is_less(node, ZERO):
            raise ModelError("a negative number cannot bound a change; give its magnitude")
        return node

    def rows(value: Any) -> tuple[Span, ...]:
        is_table = isinstance(value, list | tuple) and value
        if not is_table or any(not isinstance(r, list | tuple) or len(r) != 2 for r in value):
            raise ModelError("write a table of moduli as [[step, largest change], ...]")
        if any(size(step) is ZERO for step, _ in value):
            raise ModelError("a step of zero says nothing; remove that row")
        return tuple((size(step), size(change)) for step, change in value)

    valid, outputs = spans("valid", signals), spans("ranges", None)
    found: dict[str, dict[tuple[str, str], Any]] = {"lipschitz": {}, "moduli": {}}
    for key, read in (("lipschitz", size), ("moduli", rows)):
        with located(key):
            for y, section in entries(keys.get(key), outputs).items():
                for x, value in entries(section, valid).items():
                    with located(f"{y}.{x}"):
                        found[key][y, x] = read(value)
    return TestedSubsystem(name, valid, outputs, found["lipschitz"], found["moduli"])
