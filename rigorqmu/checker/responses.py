"""Facts about one formula on one box. Each is a bound, shown by a tree of smaller boxes."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

from rigorqmu.checker.calculus import derivative, difference
from rigorqmu.checker.data import item, leaves, number, require
from rigorqmu.checker.enclosure import Enclosure, plain, value_if_defined
from rigorqmu.checker.formulas import ZERO, Node, make, names_in, node_of, substitute
from rigorqmu.checker.intervals import INF, I

Sides = tuple[tuple[float, float], ...]
_OWN_BOXES = 600  # into which the checker may divide a leaf itself


def _box(sides: Sides) -> dict[str, I]:
    return {str(k): I.of(*side) for k, side in enumerate(sides)}


def _split(sides: Sides, k: int) -> tuple[Sides, Sides]:
    lo, hi = item(sides, k)
    middle = I.of(lo, hi).middle()
    return (*sides[:k], (lo, middle), *sides[k + 1 :]), (*sides[:k], (middle, hi), *sides[k + 1 :])


def everywhere(sides: Sides, test: Callable[[Sides], Sides | bool], whole: Sides) -> bool:
    """Whether `test` passes on all parts of a box. It may answer with a part that stands for it."""
    stack = [sides]
    for _ in range(_OWN_BOXES):
        found = test(part := stack.pop())
        if found is False and part:
            shares = [(b - a) / ((d - c) or 1) for (a, b), (c, d) in zip(part, whole)]
            stack += _split(part, shares.index(max(shares)))
        elif found is not True:
            stack.append(part if found is False else found)
        if not stack:
            return True
    return False


def supremum(formula: Node, whole: Sides, lemma: list[Any], what: str) -> float:
    """Check that the formula of "0", "1", ... is at most the lemma's bound where it is defined."""
    if (bound := number(lemma[0])) == INF:
        return bound

    def faces(found: Enclosure, sides: Sides) -> list[tuple[int, bool]]:
        slopes = [(k, found.slope(str(k))) for k, (lo, hi) in enumerate(sides) if 0 < hi - lo < INF]
        return [(k, bool(slope.lo >= 0)) for k, slope in slopes if slope.lo >= 0 or slope.hi <= 0]

    def moved(sides: Sides, steps: list[tuple[int, bool]]) -> Sides:
        new = {k: (sides[k][is_upper],) * 2 for k, is_upper in steps}
        return tuple(new.get(k, side) for k, side in enumerate(sides))

    def test(sides: Sides) -> Sides | bool:
        if plain(formula, box := _box(sides)).hi <= bound:
            return True
        found = Enclosure(formula, box)
        if found.value.hi <= bound or found.sharpest().hi <= bound:
            return True
        require(
            not (found.is_defined and found.form.centre.lo > bound), f"the bound on {what} is false"
        )
        return moved(sides, steps) if (steps := faces(found, sides)) else False

    def narrow(sides: Sides, steps: list[tuple[int, bool]]) -> Sides:
        def is_monotone(part: Sides) -> bool:
            found = Enclosure(formula, _box(part))
            return all(
                found.slope(str(k)).lo >= 0 if up else found.slope(str(k)).hi <= 0
                for k, up in steps
            )

        require(all(abs(item(sides, k)[up]) < INF for k, up in steps), "a face is at infinity")
        require(
            everywhere(sides, is_monotone, whole), f"a monotonicity step for {what} does not hold"
        )
        return moved(sides, steps)

    for sides, _ in leaves(lemma[1], whole, _split, narrow):
        require(everywhere(sides, test, whole), f"the bound on {what} does not hold on a leaf")
    return bound


class Response:
    """`ends` encloses the two ends of each variable's range. A fact that is absent says nothing."""

    def __init__(
        self, formula: Node, ends: Sequence[tuple[I, I]], facts: dict[str, Any], name: str
    ) -> None:
        self.formula, self.ends, self.facts, self.name = formula, ends, facts, name
        self.sides = tuple((start.floats()[0], stop.floats()[1]) for start, stop in ends)
        self.derivative = functools.cache(self._derivative)
        self.change = functools.cache(self._change)
        self.direction = functools.cache(self._direction)

    @staticmethod
    def numbered(formula: Node, names: Sequence[str]) -> Node:
        require(
            len(set(names)) == len(names) and set(names_in(formula)) <= set(names),
            "a formula's inputs are misstated",
        )
        return substitute(formula, {node_of(name): node_of(str(k)) for k, name in enumerate(names)})

    def _both(self, label: str, formula: Node) -> I:
        if label not in self.facts:
            return I(-INF, INF)
        what = f"the {label.split()[0]} of {self.name}"
        less, more = (
            supremum(f, self.sides, lemma, what)
            for f, lemma in zip((-formula, formula), self.facts[label], strict=True)
        )
        return I.of(-less, more)

    @functools.cached_property
    def is_defined(self) -> bool:
        def test(sides: Sides) -> bool:
            return (
                bool(value_if_defined(self.formula, _box(sides)))
                or Enclosure(self.formula, _box(sides)).is_defined
            )

        parts = leaves(self.facts.get("defined", "."), self.sides, _split)
        return "defined" in self.facts and all(
            everywhere(sides, test, self.sides) for sides, _ in parts
        )

    @functools.cached_property
    def range(self) -> I:
        return self._both("range", self.formula)

    def _derivative(self, k: int, order: int = 1) -> I:
        if (
            label := f"{'slope' if order == 1 else 'curvature'} {k}"
        ) not in self.facts or not self.is_defined:
            return I(-INF, INF)
        return self._both(label, functools.reduce(derivative, [str(k)] * order, self.formula))

    def _direction(self, k: int) -> int:
        """1 if the formula never falls in a variable, -1 if it never rises, 0 if not known."""
        if (fact := self.facts.get(f"direction {k}")) and self.is_defined:
            sign = 1 if fact[0] > 0 else -1
            against = -sign * derivative(self.formula, str(k))
            return (
                sign
                if supremum(against, self.sides, fact[1], f"the slope of {self.name}") <= 0
                else 0
            )
        return 1 if self.derivative(k).lo >= 0 else -1 if self.derivative(k).hi <= 0 else 0

    def steps(self, k: int) -> list[float]:
        """The steps for which a change is on record."""
        return [float(label.split()[2]) for label in self.facts if label.startswith(f"change {k} ")]

    def _change(self, k: int, step: float) -> I:
        """Encloses the change when a variable grows by at most `step`."""
        start, stop, size = (
            node_of(str(k)),
            node_of(str(len(self.sides))),
            node_of(str(len(self.sides) + 1)),
        )
        end, move = make("max", start, stop), make("max", stop - start, ZERO)
        if step < INF:
            require(step >= 0, "a step is negative")
            end, move = make("min", end, start + size), make("min", move, size)
        sides = [*self.sides, self.sides[k], (step, step) if step < INF else (0.0, 0.0)]
        lemmas = self.facts[f"change {k} {step!r}"]
        direction = 0 if all(lemmas) else self.direction(k)
        if direction:  # then it changes most on the way to the upper end, and from the lower one
            sides[-2], sides[k] = (
                self.ends[k][1].floats(),
                sides[k] if step < INF else self.ends[k][0].floats(),
            )
        formula, what = (
            difference(self.formula, str(k), start, end, move),
            f"a change of {self.name}",
        )
        less, more = (
            0.0 if direction == -sign else supremum(sign * formula, tuple(sides), lemma, what)
            for sign, lemma in zip((-1, 1), lemmas, strict=True)
        )
        return I.of(-max(less, 0.0), max(more, 0.0))

    def at(self, point: Sequence[Any]) -> I:
        """The value at the point of the box that is nearest to `point`."""
        box = {}
        for k, ((start, stop), x) in enumerate(
            zip(self.ends, map(I.of, map(number, point)), strict=True)
        ):
            box[str(k)] = I(min(max(x.lo, start.lo), stop.lo), min(max(x.hi, start.hi), stop.hi))
        value = value_if_defined(self.formula, box)
        return value or I(-INF, INF)
