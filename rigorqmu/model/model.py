"""The model: one checked description that every analysis reads."""

from __future__ import annotations

import graphlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rigorqmu import limits
from rigorqmu.errors import ModelError, NotApplicable, brief, located, suggestion
from rigorqmu.expression.graph import (
    Node,
    apply,
    names_in,
    substitute,
    variable,
)
from rigorqmu.expression.numbers import QUOTES, component_value, exact, is_sympy
from rigorqmu.expression.parser import expect_kind, parse, parse_condition, plain_text
from rigorqmu.expression.printer import to_text
from rigorqmu.model import tables
from rigorqmu.model.assumptions import probability, read_assumptions
from rigorqmu.model.inputs import read_input
from rigorqmu.model.subsystems import Subsystem, TestedSubsystem, read_tested, tested_outputs
from rigorqmu.probability.imprecise import Knowledge
from rigorqmu.probability.laws import Law

Table = Mapping[Any, Any]


def in_order(uses: Mapping[str, Iterable[str]], what: str) -> list[str]:
    """The keys of `uses`, each after the keys that it uses."""
    try:
        order = graphlib.TopologicalSorter(uses).static_order()
        return [name for name in order if name in uses]
    except graphlib.CycleError as error:
        cycle = brief(" -> ".join(error.args[1]), 200)
        raise ModelError(f"{what} form a cycle, {cycle}; rewrite one so that it does not") from None


class Model:
    """A system: what is known of its inputs, its formulas, and what is required of it.

    The arguments are the sections of a model file, with the same keys. Names may be sympy
    symbols, formulas sympy expressions or text, and an input a dict of keys, a scipy.stats frozen
    law, or an interval. Anything wrong raises ModelError.
    """

    def __init__(
        self,
        *,
        inputs: Table,
        outputs: Table | None = None,
        requirements: Table | Sequence[Any] | None = None,
        max_failure_probability: Any = None,
        title: str = "",
        constants: Table | None = None,
        subsystems: Table | None = None,
        tested: Table | None = None,
        assumptions: Table | None = None,
    ) -> None:
        self.source: str | None = None  # the file that it came from
        self.warnings: tuple[str, ...] = ()  # about how that file was read
        self._places: dict[str, str] = {}
        with located("title"):
            self.title = tables.text(title)
        constants, inputs = self._declare("constants", constants), self._declare("inputs", inputs)
        if not 0 < len(inputs) <= limits.INPUTS:
            raise ModelError(f"inputs: give 1 to {limits.INPUTS:,} inputs, not {len(inputs):,}")
        groups = {name: {name: text} for name, text in self._declare("outputs", outputs).items()}
        with located("subsystems"):
            subsystems, tested = tables.table(subsystems), tables.table(tested)
        for name, formulas in subsystems.items():
            if str(name) in groups or name in tested:
                raise ModelError(f"subsystems.{name}: an output has that name too; rename one")
            groups[str(name)] = self._declare(f"subsystems.{name}", formulas)
        for name, description in tested.items():
            with located(f"tested.{name}"):
                if str(name) in groups:
                    raise ModelError("an output has that name too; rename one")
                produced = dict.fromkeys(tested_outputs(description))
            self._declare(f"tested.{name}", produced)

        self.constants = self._read_constants(constants)
        self.inputs = {}
        for name, description in inputs.items():
            with located(self._places[name]):
                self.inputs[name] = read_input(description, self.constants)
        spans = {name: item.knowledge.support for name, item in self.inputs.items()}
        self.fixed = self.constants | {k: lo for k, (lo, hi) in spans.items() if lo and lo is hi}
        self.groups = {group: tuple(formulas) for group, formulas in groups.items()}
        written = {name: text for formulas in groups.values() for name, text in formulas.items()}
        self.formulas = {k: self._formula(v, self._places[k]) for k, v in written.items()}
        if isinstance(requirements, list | tuple):
            requirements = {str(k): condition for k, condition in enumerate(requirements, 1)}
        with located("requirements"):
            requirements = tables.table(requirements)
        self.requirements = {
            str(name): self._formula(text, f"requirements.{name}", truth=True)
            for name, text in requirements.items()
        }
        signals = [name for name in self._places if name not in self.fixed]
        self.tested = {}
        for name, description in tested.items():
            with located(f"tested.{name}"):
                self.tested[str(name)] = read_tested(name, description, signals, self.constants)
        self._uses = {name: names_in(formula) for name, formula in self.formulas.items()}
        self._uses |= {y: list(part.inputs) for part in self.tested.values() for y in part.outputs}
        with located("assumptions"):
            self.assumptions = read_assumptions(assumptions, self._uses, self.constants)
        self.max_failure_probability = None
        if max_failure_probability is not None:
            with located("max_failure_probability"):
                self.max_failure_probability = probability(max_failure_probability, self.constants)
        self._order = in_order(self._uses, "the formulas")
        self._expanded = dict(self.fixed)
        for name in self._order:
            if name in self.formulas:
                with located(self._places[name]):
                    self._expanded[name] = self.expand(self.formulas[name])

    def _declare(self, section: str, entries: Table | None) -> dict[str, Any]:
        with located(section):
            found = tables.named(entries)
            for name in found:
                if name in self._places:
                    raise ModelError(f"'{name}' is also {self._places[name]}; rename one of them")
                self._places[name] = f"{section}.{name}"
        return found

    def _read_constants(self, written: Mapping[str, Any]) -> dict[str, Node]:
        formulas = {}
        for name, value in written.items():
            with located(self._places[name]):
                text = plain_text(value).strip().strip(QUOTES) if isinstance(value, str) else ""
                is_formula = text and not component_value(text, written)
                formulas[name] = parse(text, written) if is_formula else value
        uses = {k: names_in(v) if isinstance(v, Node) else [] for k, v in formulas.items()}
        values: dict[str, Node] = {}
        for name in in_order(uses, "the constants"):
            with located(self._places[name]):
                values[name] = exact(formulas[name], values)
        return values

    def _formula(self, written: Any, place: str, truth: bool = False) -> Node:
        with located(place):
            if isinstance(written, str):
                text = written.strip().strip(QUOTES)
                return (parse_condition if truth else parse)(text, self._places)
            if is_sympy(written):
                from rigorqmu.expression.symbolic import from_sympy

                written = from_sympy(written)
            if not isinstance(written, Node):
                if truth or callable(written) or isinstance(written, Mapping | list):
                    raise ModelError(f"'{brief(written)}' is no formula; give text or sympy terms")
                written = exact(written)
            for name in names_in(written):
                if name not in self._places:
                    raise ModelError(f"unknown name '{name}'; {suggestion(name, self._places)}")
            return expect_kind(written, truth)

    def expand(self, formula: Node, values: Mapping[str, Node] | None = None) -> Node:
        """The formula in terms of the varying inputs and the outputs of tested subsystems."""
        values = self._expanded if values is None else values
        return substitute(
            formula, {variable(k): values[k] for k in names_in(formula) if k in values}
        )

    def without_constants(self, formula: Node) -> Node:
        return self.expand(formula, self.fixed)

    def resolve(self, name: Any) -> str:
        """The declared name of an output or an input."""
        name = plain_text(getattr(name, "name", None) or str(name))
        if name not in self._places:
            known = [*self._uses, *self.inputs]
            raise ModelError(f"unknown output '{brief(name)}'; {suggestion(name, known)}")
        return name

    def response(self, name: str) -> Node:
        """An output as one formula of the inputs."""
        return self.composed(variable(name))

    def condition(self) -> Node:
        """That all requirements hold, as one formula of the inputs."""
        parts = [self.composed(formula) for formula in self.required().values()]
        condition = parts[0]
        for part in parts[1:]:
            condition = apply("and", condition, part)
        return condition

    def required(self) -> dict[str, Node]:
        if not self.requirements:
            raise ModelError('there is no requirement; add one, as in [requirements] ok = "y <= 5"')
        return self.requirements

    def composed(self, formula: Node) -> Node:
        """The formula in terms of the inputs alone."""
        node = self.expand(formula)
        if unknown := [name for name in names_in(node) if name not in self.inputs]:
            raise NotApplicable(
                f"'{unknown[0]}' is known only from tests; use 'certify --method modular' or "
                "'diameter --modular'"
            )
        return node

    def knowledge(self, *formulas: Node) -> dict[str, Knowledge]:
        """What is known of the inputs that expanded formulas use, in the model's order."""
        used = set(names_in(*formulas))
        return {name: item.knowledge for name, item in self.inputs.items() if name in used}

    def upstream(self, names: Iterable[str]) -> set[str]:
        """The names, and all that they are computed from."""
        found = set(names)
        for name in reversed(self._order):
            if name in found:
                found.update(self._uses[name])
        return found - set(self.fixed)

    def modules(self, wanted: Iterable[str]) -> list[Subsystem | TestedSubsystem]:
        """The subsystems that `wanted` names need, each after those that feed it."""
        exported = set(wanted)
        needed = self.upstream(exported)
        owner = {name: group for group, names in self.groups.items() for name in names}
        owner |= {name: group for group, part in self.tested.items() for name in part.outputs}
        members: dict[str, list[str]] = {}
        feeders: dict[str, dict[str, None]] = {}
        for name in filter(needed.__contains__, self._order):
            group = owner[name]
            members.setdefault(group, []).append(name)
            outside = [k for k in self._uses[name] if k in owner and owner[k] != group]
            feeders.setdefault(group, {}).update(dict.fromkeys(owner[k] for k in outside))
            exported.update(outside)
        modules: list[Subsystem | TestedSubsystem] = []
        for group in in_order(feeders, "the subsystems"):
            if group in self.tested:
                modules.append(self.tested[group])
                continue
            local: dict[str, Node] = {}
            for name in members[group]:
                local[name] = self.expand(self.without_constants(self.formulas[name]), local)
            outputs = {name: local[name] for name in members[group] if name in exported}
            modules.append(Subsystem(group, tuple(names_in(*outputs.values())), outputs))
        return modules

    def grouped(self, groups: Mapping[str, Sequence[str]]) -> Model:
        """A copy in which each list of subsystems is one subsystem: tighter, but tested as one."""
        copy = object.__new__(Model)
        vars(copy).update(vars(self), groups=dict(self.groups))
        for name, parts in groups.items():
            merged: list[str] = []
            for part in parts:
                if part not in copy.groups:
                    mend = suggestion(part, copy.groups)
                    raise ModelError(f"'{part}' is no subsystem with formulas; {mend}")
                merged += copy.groups.pop(part)
            if name in copy.groups or name in self.tested:
                raise ModelError(f"the group '{name}' has another subsystem's name; rename it")
            copy.groups[name] = tuple(merged)
        return copy

    def mass(self, name: Any, lower: Any, upper: Any, *, digits: int = 30) -> Any:
        """P(lower <= input <= upper): a Fraction where the law allows, else an mpmath number."""
        from rigorqmu.probability.masses import exact_mass

        item = self.inputs.get(self.resolve(name))
        if item is None or not isinstance(item.knowledge, Law):
            raise ModelError(f"'{name}' is not an input with a precise law, so it has no one mass")
        ends = exact(lower, self.constants), exact(upper, self.constants)
        return exact_mass(item.knowledge, *ends, digits)

    def text_of(self, formula: Node) -> str:
        """An expanded formula as text, with the model's names for its parts."""
        return to_text(formula, {node: name for name, node in self._expanded.items()})

    def stated_assumptions(self, names: Iterable[str]) -> tuple[str, ...]:
        """What is assumed of these inputs and outputs, in sentences."""
        used = set(names)
        alike: dict[Knowledge, list[str]] = {}
        for name, item in self.inputs.items():
            if name in used:
                alike.setdefault(item.knowledge, []).append(name)
        lines = [f"{listed(group)}: {known.describe()}." for known, group in alike.items()]
        if sum(map(len, alike.values())) > 1:
            how = "are independent" if self.assumptions.independent else "may depend in any way"
            lines.append(f"The inputs {how}.")
        tested = (part for part in self.tested.values() if used & set(part.outputs))
        lines += [part.describe() for part in tested]
        return tuple(lines)

    def __repr__(self) -> str:
        return f"<Model {self.title!r}: {len(self.inputs)} inputs, {len(self._uses)} formulas>"


def listed(names: Sequence[str]) -> str:
    if len(names) <= 8:
        return ", ".join(names)
    return f"{', '.join(names[:3])}, ..., {names[-1]} ({len(names)} inputs)"
