"""The model that a proof is about."""

from __future__ import annotations

import graphlib
from collections.abc import Collection
from fractions import Fraction
from typing import Any

from rigorqmu.checker.data import item, rational, require
from rigorqmu.checker.formulas import (
    Node,
    is_truth,
    make,
    names_in,
    node_of,
    read_nodes,
    substitute,
    text,
)
from rigorqmu.checker.intervals import I
from rigorqmu.checker.laws import Input, constant


class Statement:
    def __init__(self, written: dict[str, Any]) -> None:
        self.nodes = nodes = read_nodes(written["nodes"])
        self.title = str(written["title"])
        self.inputs = {name: Input(entry, nodes) for name, entry in written["inputs"].items()}
        self.formulas: dict[str, Node] = {k: item(nodes, v) for k, v in written["formulas"].items()}
        self.requirements: dict[str, Node] = {
            k: item(nodes, v) for k, v in written["requirements"].items()
        }
        self.target = None if written["target"] is None else rational(written["target"])
        self.independent = written["independent"] is True
        self.means = {name: self.constants(ends) for name, ends in written["means"].items()}
        self.samples = {name: self.constants(values) for name, values in written["samples"].items()}
        self._samples = written["samples"]
        self.confidence = rational(written["confidence"]) if self.samples else Fraction(0)
        self.tested: dict[str, dict[str, Any]] = written["tested"]  # by output
        names = [*self.inputs, *self.formulas, *self.tested]
        require(
            len(set(names)) == len(names) and all(k.isidentifier() for k in names),
            "a name is misused",
        )
        require(set(names_in(*nodes)) <= set(names), "a formula uses a name that is not declared")
        require(not any(map(is_truth, self.formulas.values())), "an output is a condition")
        require(all(map(is_truth, self.requirements.values())), "a requirement is not a condition")
        self.stated = dict(self.formulas)  # a McDiarmid proof adds formulas of its own
        self.notes: list[str] = []  # assumptions that the check has used

    def constants(self, indices: list[int]) -> list[I]:
        return [constant(item(self.nodes, k)) for k in indices]

    def expand(self, formula: Node, kept: Collection[str] = ()) -> Node:
        """The formula with every defined name replaced, except those that are `kept`."""
        uses: dict[str, list[str]] = {}
        waiting = names_in(formula)
        while waiting:
            if (name := waiting.pop()) in self.formulas and name not in kept and name not in uses:
                uses[name] = names_in(self.formulas[name])
                waiting += uses[name]
        values: dict[Node, Node] = {}
        for name in graphlib.TopologicalSorter(uses).static_order():
            if name in uses:
                values[node_of(name)] = substitute(self.formulas[name], values)
        return substitute(formula, values)

    def composed(self, formula: Node) -> Node:
        """The formula in terms of the inputs alone."""
        whole = self.expand(formula)
        require(
            set(names_in(whole)) <= set(self.inputs), "a formula uses a name that has no formula"
        )
        return whole

    def condition(self) -> Node:
        """That all requirements hold."""
        first, *rest = self.requirements.values()
        for part in rest:
            first = make("and", first, part)
        return self.composed(first)

    def declared_ends(self, name: str) -> tuple[I, I]:
        """An input's support or, if that is unbounded, its declared span."""
        known = self.inputs[name]
        if known.span and not I.of(*known.bounds).width() < float("inf"):
            self.notes.append(f"{name} stays in [{text(known.span[0])}, {text(known.span[1])}].")
            return constant(known.span[0]), constant(known.span[1])
        require(I.of(*known.bounds).width() < float("inf"), f"{name} has no bounded range")
        if len(known.focal) > 1:
            self.notes.append(f"{name} counts with the whole range that its focal elements span.")
        return known.start, known.stop

    def describe(self) -> list[str]:
        lines = [f"{name}: {known.text}" for name, known in self.inputs.items()]
        lines += [f"{name} = {text(formula)}" for name, formula in self.stated.items()]
        lines += [f"requirement {name!r}: {text(f)}" for name, f in self.requirements.items()]
        for name, tests in self.tested.items():
            parts = (
                f"{key} {self._words(tests[key])}"
                for key in ("range", "valid", "lipschitz", "moduli")
            )
            lines.append(f"{name}, by tests: " + "; ".join(parts))
        return lines + [f"samples of {name}: {self._words(v)}" for name, v in self._samples.items()]

    def _words(self, value: Any) -> str:
        """Lists and tables of node numbers, with the constants in their places."""
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key}: {self._words(v)}" for key, v in value.items()) + "}"
        return (
            f"[{', '.join(map(self._words, value))}]"
            if isinstance(value, list)
            else text(item(self.nodes, value))
        )
