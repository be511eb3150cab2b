"""Probabilities by McDiarmid's inequality: P(F >= E[F] + M) <= exp(-2 M^2 / diameter^2)."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any

from rigorqmu.checker.data import item, number, rational, require
from rigorqmu.checker.enclosure import plain, value_if_defined
from rigorqmu.checker.formulas import (
    ZERO,
    Node,
    make,
    names_in,
    node_of,
    operands,
    power,
    substitute,
)
from rigorqmu.checker.intervals import INF, I, call
from rigorqmu.checker.networks import Ends, Library, Network, Signal
from rigorqmu.checker.responses import everywhere
from rigorqmu.checker.statement import Statement

Cuts = Mapping[str, tuple[float, float]]  # the inputs that are confined to part of their support


class _Moments(dict[str, Ends]):
    """Each input's mean and variance, given that it lies in its part."""

    def __init__(self, checker: _Checker, cuts: Cuts) -> None:
        self.checker, self.cuts = checker, cuts

    def __missing__(self, name: str) -> Ends:
        law, (start, stop) = (
            self.checker.statement.inputs[name].law,
            self.checker.ends(self.cuts, name),
        )
        side = I(start.lo, stop.hi)
        if law is None:
            self[name] = side, call("sqr", (side - side) / 2)
        elif law.family == "uniform":
            self[name] = (start + stop) / 2, call("sqr", stop - start) / 12
        else:
            lo, hi = side.floats()
            edges = sorted({lo, hi, *(min(hi, lo + (hi - lo) * k / 512) for k in range(512))})
            cells = [
                (a, b, law.mass(a, b) / law.mass(lo, hi)) for a, b in itertools.pairwise(edges)
            ]
            parts = (
                m * (a + (I.of(b) - a) * I.of(0, 1).meet(law.unevenness(a, b) + 0.5))
                for a, b, m in cells
            )
            mean = sum(parts, I.of(0))
            self[name] = (
                mean,
                sum((m * call("sqr", I.of(a, b) - mean) for a, b, m in cells), I.of(0)),
            )
        return self[name]


class _Checker:
    def __init__(self, statement: Statement, evidence: dict[str, Any]) -> None:
        self.statement, self.library = statement, Library(evidence["responses"])
        self.uses_samples = evidence["uses_samples"] is True
        self.clauses: list[Node] = []
        fixed = {
            node_of(k): whole
            for k in statement.stated
            if not names_in(whole := statement.expand(node_of(k)))
        }
        for written in (
            part for formula in statement.requirements.values() for part in operands(formula, "and")
        ):
            if len(names_in(part := substitute(written, fixed))) != 1:
                require(part.op in ("lt", "le"), "a requirement is not a limit")
                statement.formulas[name := f"({len(self.clauses) + 1})"] = make("sub", *part.args)
                part = make(part.op, node_of(name), ZERO)
            self.clauses.append(part)

    def ends(self, cuts: Cuts, name: str) -> Ends:
        known = self.statement.inputs[name]
        lo, hi = cuts.get(name, known.bounds)
        require(
            math.isfinite(hi - lo) and lo < hi + (name not in cuts),
            f"{name} is not confined to a range",
        )
        return call("max", known.start, I.of(lo)), call("min", known.stop, I.of(hi))

    def failing(self, cell: dict[str, Any], cuts: Cuts) -> I:
        """Encloses the mass that fails inside a cell."""
        mass = I.of(1)
        for name, (lo, hi) in cuts.items():
            first, last = map(self.statement.inputs[name].tails, (lo, hi))
            mass *= I.of(0, 1).meet(last[0] - first[0]).meet(first[1] - last[1])
        moments = _Moments(self, cuts)
        shares = [
            self._clause(*pair, cuts, moments)
            for pair in zip(self.clauses, cell["clauses"], strict=True)
        ]
        found = mass * I(max(share.lo for share in shares), sum(shares, I.of(0)).hi).meet(
            I.of(0, 1)
        )
        if "halves" in cell:
            name, cut, first_half, second_half = cell["halves"]
            lo, hi = cuts.get(name, self.statement.inputs[name].bounds)
            require(lo < number(cut) < hi, "a cut lies outside its cell")
            halves = ((first_half, (lo, float(cut))), (second_half, (float(cut), hi)))
            found = found.meet(
                sum((self.failing(half, {**cuts, name: side}) for half, side in halves), I.of(0))
            )
        return found

    def _clause(self, clause: Node, written: dict[str, Any], cuts: Cuts, moments: _Moments) -> I:
        """Encloses the share of the cell on which one clause fails."""
        statement, base, exponent = self.statement, written["base"], rational(written["power"])
        condition, x = statement.expand(clause, [base]), node_of(base)
        require(names_in(condition) == [base], f"a requirement does not depend on {base} alone")
        name = base if exponent == 1 else f"{base}^{exponent}" if exponent else f"log({base})"
        formula = power(x, node_of(exponent)) if exponent else make("log", x)
        if exponent != 1:
            statement.formulas[name] = formula
        network = Network(
            statement, self.library, functools.partial(self.ends, cuts), written["signals"]
        )
        responses = [signal.response for signal in network.signals.values()]
        require(
            all(r is None or r.is_defined for r in responses), "a formula is not proved defined"
        )
        reach, diameter = network[base].range, network[name].diameter()
        require(exponent == 1 or reach.lo > 0, f"{name} is not monotone")
        mean = network.means(moments, (lambda _, __, found: found) if cuts else self._known_mean)(
            name
        )
        escapes = []
        for label, wanted in (("holds", condition), ("fails", make("not", condition))):
            escape = I.of(label not in written)
            if label in written:
                lo, hi = map(number, written[label])
                require(
                    lo <= hi and _holds_on(wanted, base, lo, hi),
                    f"a requirement never {label} as stated",
                )
                if hi < reach.lo or lo > reach.hi:  # else each end that counts is inside the range
                    escape = I.of(1)
                for end, outward, can_pass in ((lo, -1, lo > reach.lo), (hi, 1, hi < reach.hi)):
                    if can_pass and reach.lo <= end <= reach.hi:
                        distance = (plain(formula, {base: I.of(end)}) - mean) * (
                            -outward if exponent < 0 else outward
                        )
                        ratio = I(distance.lo, distance.lo) / I(diameter.hi, diameter.hi)
                        is_sure = distance.lo > 0 and diameter.hi == 0
                        escape += (
                            0
                            if is_sure
                            else call("exp", -2 * call("sqr", ratio))
                            if distance.lo > 0 and diameter.hi < INF
                            else 1
                        )
            escapes.append(escape)
        return I((1 - escapes[1]).lo, escapes[0].hi)

    def _known_mean(self, name: str, signal: Signal, mean: I) -> I:
        statement = self.statement
        if name in statement.means:
            stated = I(item(statement.means[name], 0).lo, item(statement.means[name], 1).hi)
            statement.notes.append(f"The mean of {name} lies in {list(stated.floats())}.")
            mean = mean.meet(stated)
        if (values := statement.samples.get(name)) and self.uses_samples:
            require(0 < statement.confidence < 1, "the confidence is out of range")
            size = I.of(-1, 1) * call("min", signal.diameter(), abs(signal.range - signal.range))
            odds = I.of(2 * len(statement.samples) / (1 - statement.confidence))
            radius = size * call("sqrt", call("log", odds) / (2 * len(values)))
            statement.notes.append(
                f"The samples of {name} are typical, with confidence {float(statement.confidence)}."
            )
            mean = mean.meet(sum(values, I.of(0)) / len(values) + radius)
        return mean


def _holds_on(condition: Node, name: str, lo: float, hi: float) -> bool:
    def test(sides: Any) -> bool:
        value = value_if_defined(condition, {name: I.of(*sides[0])})
        return value is not None and bool(value.lo == 1)

    edges = sorted({lo, hi, *(min(hi, lo + (hi - lo) * k / 256) for k in range(256))})
    return all(
        everywhere((side,), test, ((lo, hi),))
        for side in list(itertools.pairwise(edges)) or [(lo, hi)]
    )


def check_mcdiarmid(statement: Statement, evidence: dict[str, Any]) -> I:
    require(statement.independent, "McDiarmid's inequality needs independent inputs")
    cuts = {name: (number(lo), number(hi)) for name, (lo, hi) in evidence["box"].items()}
    outside = [
        statement.inputs[k].tails(lo)[0] + statement.inputs[k].tails(hi)[1]
        for k, (lo, hi) in cuts.items()
    ]
    return _Checker(statement, evidence).failing(evidence["cell"], cuts) + I.of(0, 1) * sum(
        outside, I.of(0)
    )
