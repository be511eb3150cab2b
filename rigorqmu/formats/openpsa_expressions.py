"""The stochastic layer of the Open-PSA Model Exchange Format."""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections.abc import Callable
from fractions import Fraction

from rigorqmu.errors import ModelError, brief, located
from rigorqmu.expression import balls, graph
from rigorqmu.expression.graph import ONE, ZERO, Node, apply, constant
from rigorqmu.expression.parser import decimal
from rigorqmu.faulttrees import events, parameters
from rigorqmu.faulttrees.events import EventLaw
from rigorqmu.faulttrees.tree import Content
from rigorqmu.formats.openpsa_elements import SOME, Element, exactly
from rigorqmu.model.inputs import read_input
from rigorqmu.probability.imprecise import Focal, Knowledge

_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_UNARY = "neg abs acos asin atan cos cosh exp log log10 sin sinh tan tanh sqrt".split()  # noqa: SIM905


def _chain(op: str) -> Callable[..., Node]:
    return lambda *args: functools.reduce(functools.partial(apply, op), args)


def _condition(value: Node) -> Node:
    """Truth values are the numbers 0 and 1, and any number but 0 is true."""
    if value.op == "select" and value.args[1:] == (ONE, ZERO):
        return value.args[0]
    return apply("lt", ZERO, apply("abs", value))


def _number(condition: Node) -> Node:
    return apply("select", condition, ONE, ZERO)


def _on_fractions(operation: Callable[..., Fraction | int]) -> Callable[..., Node]:
    def exact(*args: Node) -> Node:
        if any(arg.op != "const" for arg in args):
            raise ModelError("it is supported for decimal constants only; write its value instead")
        return constant(operation(*(arg.value for arg in args)))

    return exact


def _remainder(a: Fraction, b: Fraction) -> Fraction:
    if a.denominator != 1 or b.denominator != 1 or a < 0 or b <= 0:
        raise ModelError("tools disagree unless both are positive whole numbers; write its value")
    return a % b


_OPERATIONS: dict[str, tuple[range, Callable[..., Node]]] = {
    **{op: (exactly(1), functools.partial(apply, op)) for op in _UNARY},
    **{op: (SOME, _chain(op)) for op in ("add", "sub", "mul", "div", "min", "max")},
    "mean": (SOME, lambda *args: apply("div", _chain("add")(*args), constant(len(args)))),
    "pi": (exactly(0), lambda: graph.PI),
    "pow": (exactly(2), graph.power),
    "ceil": (exactly(1), _on_fractions(math.ceil)),
    "floor": (exactly(1), _on_fractions(math.floor)),
    "mod": (exactly(2), _on_fractions(_remainder)),
    "not": (exactly(1), lambda a: apply("select", _condition(a), ZERO, ONE)),
    "and": (SOME, lambda *args: _number(graph.all_of(map(_condition, args)))),
    "or": (SOME, lambda *args: _number(graph.any_of(map(_condition, args)))),
    "eq": (exactly(2), lambda a, b: apply("select", _condition(apply("sub", a, b)), ZERO, ONE)),
    "df": (exactly(2), lambda a, b: _number(_condition(apply("sub", a, b)))),
    "lt": (exactly(2), lambda a, b: _number(apply("lt", a, b))),
    "gt": (exactly(2), lambda a, b: _number(apply("lt", b, a))),
    "leq": (exactly(2), lambda a, b: _number(apply("le", a, b))),
    "geq": (exactly(2), lambda a, b: _number(apply("le", b, a))),
    "ite": (exactly(3), lambda c, a, b: apply("select", _condition(c), a, b)),
}
_BUILT_INS: dict[str, tuple[range, Callable[..., EventLaw]]] = {
    "exponential": (exactly(2), events.exponential),
    "GLM": (exactly(4), events.repairable),
    "Weibull": (exactly(4), events.weibull),
}


def _law(name: str, *keys: str, **fixed: object) -> Callable[..., Knowledge]:
    return lambda *args: read_input({"dist": name, **dict(zip(keys, args)), **fixed}, {}).knowledge


def _lognormal(*args: Node) -> Knowledge:
    build = parameters.lognormal if len(args) == 3 else _law("lognormal", "mu", "sigma")
    return build(*args)


_DEVIATES: dict[str, tuple[range, Callable[..., Knowledge]]] = {
    "uniform-deviate": (exactly(2), lambda a, b: _law("uniform", "range")([a, b])),
    "normal-deviate": (exactly(2), _law("normal", "mean", "sd")),
    "lognormal-deviate": (range(2, 4), _lognormal),
    "gamma-deviate": (exactly(2), _law("gamma", "shape", "scale")),
    "beta-deviate": (exactly(2), _law("beta", "a", "b", range=[0, 1])),
}
_OTHERS = ("float", "int", "bool", "parameter", "system-mission-time", "switch", "histogram")


class Expressions:
    """Turns expressions into formulas. Each deviate element is a random quantity of its own."""

    def __init__(
        self, content: Content, parameter: Callable[[Element], Node], warnings: list[str]
    ) -> None:
        self.content, self.parameter, self.warnings = content, parameter, warnings
        self._laws: dict[Node, EventLaw] = {}

    def law(self, element: Element, owner: str) -> EventLaw:
        value = self.value(element, owner)
        with located(element.place):
            return self._laws.get(value) or events.probability(value)

    def value(self, element: Element, owner: str) -> Node:
        tag = element.tag
        if tag in _OTHERS:
            return self._other(element, owner)
        kind = _OPERATIONS.get(tag) or _BUILT_INS.get(tag) or _DEVIATES.get(tag)
        if kind is None:
            raise element.unsupported([*_OTHERS, *_BUILT_INS, *_DEVIATES, *_OPERATIONS])
        element.check(children=kind[0])
        args = [self.value(child, owner) for child in element.children]
        with located(element.place):
            if tag in _OPERATIONS:
                return _OPERATIONS[tag][1](*args)
            if tag in _DEVIATES:
                return self.content.add_parameter(owner, _DEVIATES[tag][1](*_constants(args)))
            law = _BUILT_INS[tag][1](*args)
        if law.failed.op != "const":  # a plain number elsewhere is the same node
            self._laws[law.failed] = law
        return law.failed

    def _other(self, element: Element, owner: str) -> Node:
        match element.tag:
            case "bool":
                return ONE if element.truth() else ZERO
            case "parameter":
                element.check("name", "unit", children=exactly(0))
                return self.parameter(element)
            case "system-mission-time":
                element.check("unit", children=exactly(0))
                if element.attributes.get("unit", "hours").strip() != "hours":
                    raise element.fault("the mission time is in hours; convert it with <div>")
                return events.TIME
            case "switch" | "histogram":
                element.check(children=SOME)
                return (self._switch if element.tag == "switch" else self._histogram)(
                    element, owner
                )
        element.check("value", children=exactly(0))
        if element.tag == "int":
            return constant(element.whole_number("value"))
        if not _NUMBER.fullmatch(text := element.get("value")):
            raise element.fault(f"'{brief(text)}' is not a number; write it as in 0.0015 or 1.5e-3")
        with located(element.place):
            return constant(decimal(text))

    def _pair(self, element: Element, tag: str, owner: str) -> list[Node]:
        if element.tag != tag:
            raise element.unsupported([tag])
        element.check(children=exactly(2))
        return [self.value(child, owner) for child in element.children]

    def _switch(self, element: Element, owner: str) -> Node:
        *cases, otherwise = element.children
        result = self.value(otherwise, owner)
        for case in reversed(cases):
            condition, value = self._pair(case, "case", owner)
            result = apply("select", _condition(condition), value, result)
        return result

    def _histogram(self, element: Element, owner: str) -> Node:
        first, *bins = element.children
        pairs = [self._pair(child, "bin", owner) for child in bins]
        edges = [self.value(first, owner), *(edge for edge, _ in pairs)]
        with located(element.place):
            values = _constants([value for _, value in pairs])
            ends = [edge.value for edge in edges if edge.op == "const"]
            if not bins or len(ends) < len(edges) or ends != sorted(set(ends)):
                raise ModelError("it needs bins whose upper ends are rising decimals; correct them")
            masses = [(b - a) / (ends[-1] - ends[0]) for a, b in itertools.pairwise(ends)]
        self.warnings.append(
            f"{element.place} takes each bin's second number as a value and its width as the "
            "weight, as the specification says; some tools take that number for a weight."
        )
        elements = sorted(zip(values, values, masses), key=lambda row: balls.nearest(row[0]))
        return self.content.add_parameter(owner, Focal(tuple(elements)))


def _constants(args: list[Node]) -> list[Node]:
    if graph.names_in(*args) or not all(math.isfinite(sum(balls.ends(arg))) for arg in args):
        raise ModelError("a deviate's arguments must be finite constants; write numbers here")
    return args
