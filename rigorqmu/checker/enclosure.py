"""A formula's values on a box: plainly, and by first-order Taylor forms about the box's centre."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import NamedTuple

from rigorqmu.checker.calculus import half_curvature, partials
from rigorqmu.checker.data import CLOCK
from rigorqmu.checker.formulas import Node, asks, defined, walk
from rigorqmu.checker.intervals import INF, I, call

Box = Mapping[str, I]
_LINEAR = ("add", "sub", "neg")


@functools.lru_cache(maxsize=512)
def _order(root: Node) -> list[Node]:
    return walk([root])


@functools.lru_cache(maxsize=512)
def _defined(root: Node) -> Node:
    return defined(root)


@functools.lru_cache(maxsize=1 << 16)
def _asks(node: Node) -> Node:
    return asks(node.op, node.args)


@functools.lru_cache(maxsize=1 << 16)
def _constant(node: Node) -> I:
    return I.of(node.value) if node.op == "const" else call(node.op)


def forget() -> None:
    """Drop the constants, which belong to one arithmetic."""
    _constant.cache_clear()


def _apply(node: Node, box: Box, values: dict[Node, I]) -> I:
    if node.args:
        return call(node.op, *[values[arg] for arg in node.args])
    return box[node.value] if node.op == "var" else _constant(node)


def plain(root: Node, box: Box, values: dict[Node, I] | None = None) -> I:
    """Encloses the formula wherever it is defined. `values` holds what is known of its parts."""
    CLOCK.check()
    values = {} if values is None else values
    for node in _order(root):
        if node not in values:
            values[node] = _apply(node, box, values)
    return values[root]


def value_if_defined(root: Node, box: Box) -> I | None:
    values: dict[Node, I] = {}
    return plain(root, box, values) if plain(_defined(root), box, values).lo == 1 else None


class Form(NamedTuple):
    """v(x) is in centre + sum of slopes (x - c) + remainder, and v(x) - v(c) in deviation."""

    centre: I
    slopes: dict[str, I]
    remainder: I
    deviation: I
    has_repeats: bool


class Enclosure:
    """`form` and the gradient mean something only if `is_defined`, on the whole box."""

    def __init__(self, root: Node, box: Box) -> None:
        self.root, self.box, self.zero, self.one = root, box, I.of(0), I.of(1)
        CLOCK.check()
        self.values: dict[Node, I] = {}
        self.forms: dict[Node, Form] = {}
        self.offsets: dict[str, I] = {}
        is_defined: dict[Node, bool] = {}
        order = _order(root)
        ends = {arg for node in order if node.op not in _LINEAR for arg in node.args} | {root}
        for node in order:
            self.values[node] = _apply(node, box, self.values)
            own = node.args[:1] if node.op == "meet" else node.args  # the second only restates it
            needed = list(own)
            if node.op == "select" and (choice := self.values[own[0]]).lo == choice.hi:
                del needed[2 if choice.lo == 1 else 1]
            is_defined[node] = all(is_defined[arg] for arg in needed) and self._holds(_asks(node))
            if node.op != "hull" and all(arg in self.forms for arg in own):
                form = self._form(node, [self.forms[arg] for arg in own])
                if form.has_repeats and node in ends and is_defined[node]:
                    linear = self._linear(form.slopes) + form.remainder
                    form = form._replace(deviation=form.deviation.meet(linear))
                    self.values[node] = self.values[node].meet(form.centre + form.deviation)
                self.forms[node] = form
        self.is_defined, self.value, self.form = (
            is_defined[root],
            self.values[root],
            self.forms[root],
        )

    def _holds(self, condition: Node) -> bool:
        def value(node: Node) -> I:
            if node in self.values or not node.args:
                return self.values.get(node) or _constant(node)
            return call(node.op, *map(value, node.args))

        return condition.op == "true" or bool(value(condition).lo == 1)

    def _linear(self, slopes: dict[str, I]) -> I:
        return sum((slope * self.offsets[name] for name, slope in slopes.items()), self.zero)

    def _form(self, node: Node, parts: list[Form]) -> Form:
        op, value, zero, one = node.op, self.values[node], self.zero, self.one
        if op == "var":
            centre = (
                I.of(value.middle()).meet(value)
                if value.lo <= value.middle() <= value.hi
                else value
            )
            self.offsets[node.value] = value - centre
            return Form(centre, {node.value: one}, zero, value - centre, False)
        if not any(part.slopes for part in parts):
            return Form(value, {}, zero, zero, False)
        args, centres = [self.values[arg] for arg in node.args], [part.centre for part in parts]
        centre = centres[0] if op == "meet" else call(op, *centres)
        factors, deviation = partials(op, centres, centre, call, one), value - centre
        slopes: dict[str, I] = {}
        remainder = zero
        for factor, part in zip(factors, parts):
            for name, slope in part.slopes.items():
                term = slope if factor is one else factor if slope is one else factor * slope
                slopes[name] = slopes[name] + term if name in slopes else term
            if part.remainder is not zero:
                remainder += factor * part.remainder
        has_repeats = any(p.has_repeats for p in parts) or len(slopes) < sum(
            len(p.slopes) for p in parts
        )
        first, last = parts[0].deviation, parts[-1].deviation
        if op == "mul":
            remainder += first * last
        elif op == "div":  # (v(x) - v(c)) b(x) = b(c) (linear part + remainder so far)
            if has_repeats:
                deviation = deviation.meet(
                    (self._linear(slopes) + remainder) * centres[1] / args[1]
                )
            remainder -= deviation * (last / centres[1])
        elif op not in _LINEAR and op != "meet":
            curvature = half_curvature(op, args, value, call, one)
            if curvature is not None and not any(part.slopes for part in parts[1:]):
                remainder += curvature * call("sqr", first)
            else:  # the mean-value theorem, less the slopes at the centre
                for slope, factor, part in zip(
                    partials(op, args, value, call, one), factors, parts
                ):
                    remainder += (slope - factor) * part.deviation
        return Form(centre, slopes, remainder, deviation, has_repeats)

    @functools.cached_property
    def rough_gradient(self) -> dict[str, I]:
        adjoints = {self.root: self.one}
        for node in reversed(_order(self.root)):
            if node.args and node in adjoints:
                args = [self.values[arg] for arg in node.args]
                slopes = partials(node.op, args, self.values[node], call, self.one)
                for arg, slope in zip(node.args[: 1 if node.op == "meet" else 3], slopes):
                    if self.forms[arg].slopes:
                        term = adjoints[node] * slope
                        adjoints[arg] = adjoints[arg] + term if arg in adjoints else term
        return {node.value: slope for node, slope in adjoints.items() if node.op == "var"}

    def slope(self, name: str) -> I:
        """Encloses every slope in one variable."""
        return self.rough_gradient.get(name, self.zero) if self.is_defined else I(-INF, INF)

    def sharpest(self) -> I:
        """Also by the mean-value form."""
        if not (self.is_defined and self.form.has_repeats):
            return self.value
        return self.value.meet(self.form.centre + self._linear(self.rough_gradient))
