"""The modular recursion: how each input's change, and the means, pass through the signals.

A direct analysis is the network with one signal, fed by the inputs themselves.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from rigorqmu.checker.data import item, number, require
from rigorqmu.checker.intervals import INF, I, call
from rigorqmu.checker.responses import Response
from rigorqmu.checker.statement import Statement

Ends = tuple[I, I]


@dataclass
class Signal:
    """For each input that reaches it: its change when that input grows, and its slope."""

    ends: Ends
    changes: dict[str, I]
    slopes: dict[str, I]
    feeders: tuple[str, ...] = ()
    response: Response | None = None

    @property
    def range(self) -> I:
        return I(self.ends[0].lo, self.ends[1].hi)

    def diameter(self) -> I:
        return call("sqrt", sum((call("sqr", change) for change in self.changes.values()), I.of(0)))


class Library:
    """A proof's responses. One that serves several identical problems is checked once."""

    def __init__(self, facts: list[dict[str, Any]]) -> None:
        self.facts, self._made = facts, dict[Any, Response]()

    def response(self, index: int, formula: Any, ends: list[Ends], name: str) -> Response:
        key = index, formula, tuple(end.floats() for pair in ends for end in pair)
        if key not in self._made:
            self._made[key] = Response(formula, ends, item(self.facts, index), name)
        return self._made[key]


class Network:
    def __init__(
        self,
        statement: Statement,
        library: Library,
        ends_of: Callable[[str], Ends],
        rows: list[Any],
    ) -> None:
        self.statement, self.library, self.widths = statement, library, dict[str, I]()
        self.signals: dict[str, Signal] = {}
        self._ends_of = ends_of
        for name, feeders, index in rows:
            if name not in self.signals and name not in statement.inputs:
                self.signals[name] = self._derived(name, tuple(feeders), index)

    def __getitem__(self, name: str) -> Signal:
        if name not in self.signals:
            require(name in self.statement.inputs, f"the signal {name} is missing")
            start, stop = self._ends_of(name)
            self.widths[name] = (stop - start).meet(I.of(0, INF))
            self.signals[name] = Signal(
                (start, stop), {name: self.widths[name] * I.of(0, 1)}, {name: I.of(1)}
            )
        return self.signals[name]

    def _derived(self, name: str, feeders: tuple[str, ...], index: Any) -> Signal:
        parts, response = [self[feeder] for feeder in feeders], None
        if name in self.statement.tested:
            ends = self._tested_ends(name, feeders)
        else:
            formula = Response.numbered(
                self.statement.expand(self.statement.formulas[name], feeders), feeders
            )
            response = self.library.response(index, formula, [part.ends for part in parts], name)
            ends = I(response.range.lo, response.range.lo), I(response.range.hi, response.range.hi)
            if not response.is_defined:
                self.statement.notes.append(f"{name} is defined.")
        changes, slopes = dict[str, I](), dict[str, I]()
        for k, part in enumerate(parts):  # the feeders change one at a time, inside their box
            for source, change in part.changes.items():
                step = abs(change).floats()[1]
                slope, limit = (
                    self._formula_step(response, k, change)
                    if response
                    else self._tested_step(name, feeders[k], step)
                )
                changes[source] = changes.get(source, I.of(0)) + (slope * change).meet(limit)
                slopes[source] = slopes.get(source, I.of(0)) + slope * part.slopes[source]
        whole = I(ends[0].lo, ends[1].hi)
        for source, slope in slopes.items():
            changes[source] = (
                changes[source].meet(whole - whole).meet(slope * (self.widths[source] * I.of(0, 1)))
            )
        return Signal(ends, changes, slopes, feeders, response)

    @staticmethod
    def _formula_step(response: Response, k: int, change: I) -> tuple[I, I]:
        limit = I(-INF, INF)
        for step in response.steps(k):
            if abs(change).hi <= step:
                found = response.change(k, step)
                limit = limit.meet((found * int(change.hi > 0)).hull(-found * int(change.lo < 0)))
        return response.derivative(k), limit

    def _tested_ends(self, name: str, feeders: tuple[str, ...]) -> Ends:
        tests, constants = self.statement.tested[name], self.statement.constants
        require(sorted(feeders) == sorted(tests["valid"]), f"the inputs of {name} are misstated")
        for feeder in feeders:
            (start, stop), (least, most) = self[feeder].ends, constants(tests["valid"][feeder])
            valid = (item(self.statement.nodes, k) for k in tests["valid"][feeder])
            same = [a is b for a, b in zip(valid, self._end_formulas(feeder) or (None, None))]
            fits = (same[0] or start.lo >= least.hi) and (same[1] or stop.hi <= most.lo)
            require(fits, f"{feeder} may leave the box on which {name} was tested")
        self.statement.notes.append(f"The stated tests of {name} hold.")
        start, stop = constants(tests["range"])
        return start, stop

    def _end_formulas(self, name: str) -> Any:
        """The constants that a signal is known to stay between, if there are such."""
        if name in self.statement.tested:
            return [item(self.statement.nodes, k) for k in self.statement.tested[name]["range"]]
        known = self.statement.inputs.get(name)
        if known and math.isinf(known.bounds[1]) and self._ends_of == self.statement.declared_ends:
            return known.span
        return known and known.end_formulas

    def _tested_step(self, name: str, feeder: str, step: float) -> tuple[I, I]:
        tests, constants, sign = self.statement.tested[name], self.statement.constants, I.of(-1, 1)
        slope = (
            sign * constants([tests["lipschitz"][feeder]])[0]
            if feeder in tests["lipschitz"]
            else I(-INF, INF)
        )
        limit = I(-INF, INF)
        for size, most in map(constants, tests["moduli"].get(feeder, ())):
            if size.lo > 0 and (repeats := (step / size).floats()[1]) < INF:
                limit = limit.meet(sign * most * math.ceil(repeats))
        return slope, limit

    def means(
        self, moments: Mapping[str, Ends], tighten: Callable[[str, Signal, I], I]
    ) -> Callable[[str], I]:
        """From each input's mean and variance: see methods.md for the two bounds on the shift."""

        def deviation(signal: Signal) -> I:  # Efron and Stein
            terms = (
                call("min", call("sqr", signal.slopes[k]) * moments[k][1], call("sqr", change / 2))
                for k, change in signal.changes.items()
            )
            return call("sqrt", sum(terms, I.of(0)))

        @functools.cache
        def mean(name: str) -> I:
            if name in self.statement.inputs:
                return moments[name][0]
            signal = self[name]
            found = signal.range
            if (response := signal.response) and response.is_defined:
                centre = self._range_within(
                    response, [mean(x).meet(self[x].range) for x in signal.feeders]
                )
                are_inputs = all(x in self.statement.inputs for x in signal.feeders)
                for k, x in enumerate(signal.feeders):
                    slope = response.derivative(k)
                    shift = (slope - slope) / 2 * deviation(self[x])
                    centre += (
                        shift.meet(response.derivative(k, 2) * moments[x][1] / 2)
                        if are_inputs
                        else shift
                    )
                found = found.meet(centre)
            return tighten(name, signal, found)

        return mean

    def _range_within(self, response: Response, box: list[I]) -> I:
        for index, *corners in response.facts.get("parts", ()):
            ends = [(I.of(number(lo)), I.of(number(hi))) for lo, hi in zip(*corners, strict=True)]
            if len(ends) == len(box) and all(
                a.lo <= x.lo and x.hi <= b.hi for (a, b), x in zip(ends, box)
            ):
                return self.library.response(index, response.formula, ends, response.name).range
        return I(-INF, INF)
