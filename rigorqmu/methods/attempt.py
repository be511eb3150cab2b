"""What every method for the probability of an event offers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rigorqmu.arithmetic.arrays import Intervals
from rigorqmu.expression import domain
from rigorqmu.expression.events import atoms_of, normal_form, skeleton
from rigorqmu.expression.graph import FALSE, TRUE, Node, all_of, any_of
from rigorqmu.expression.tape import Tape
from rigorqmu.probability.imprecise import Knowledge
from rigorqmu.probability.laws import Law
from rigorqmu.search.budget import Budget, Goal, Limit, StopReason


@dataclass(frozen=True)
class Question:
    """How likely is `condition` to be false? Where it is undefined, it may be."""

    condition: Node
    inputs: Mapping[str, Knowledge]

    @property
    def is_precise(self) -> bool:
        return all(isinstance(known, Law) for known in self.inputs.values())

    @property
    def box(self) -> Intervals:
        return Intervals(*np.array([k.bounds for k in self.inputs.values()]).reshape(-1, 2).T)

    def _event(self, condition: Node, holds: bool) -> Node:
        """The normal form, without the atoms that are plainly decided on the whole support."""
        event = normal_form(condition, holds)
        atoms = atoms_of(event)
        truths = Tape(atoms, list(self.inputs)).on_box(self.box)
        new = {
            a: TRUE if lo else a if hi else FALSE for a, lo, hi in zip(atoms, truths.lo, truths.hi)
        }
        for node in skeleton(event):
            if node.op in ("and", "or"):
                new[node] = (all_of if node.op == "and" else any_of)(new[a] for a in node.args)
        return new.get(event, event)

    @cached_property
    def undefined(self) -> Node:
        return self._event(domain.defined(self.condition), False)

    @cached_property
    def _defined(self) -> Node:
        return self._event(domain.defined(self.condition), True)

    @cached_property
    def surely_fails(self) -> Node:
        return all_of([self._defined, self._event(self.condition, False)])

    @cached_property
    def may_fail(self) -> Node:
        return any_of([self.undefined, self._event(self.condition, False)])

    @cached_property
    def surely_holds(self) -> Node:
        return all_of([self._defined, self._event(self.condition, True)])

    @cached_property
    def may_hold(self) -> Node:
        return any_of([self.undefined, self._event(self.condition, True)])


class Attempt:
    """A method at work on one question. Its bounds are valid at all times."""

    name: str
    lower = 0.0
    upper = 1.0
    limit: Limit = None
    history: list[tuple[int, float, float]]  # work so far and the bounds, if the method keeps them

    def advance(self, budget: Budget, goal: Goal) -> StopReason:
        """Work until the goal is met or the budget spent. It may be called again."""
        raise NotImplementedError

    def evidence(self) -> dict[str, Any]:
        """What the checker needs to reach these bounds, if the budget asked for records."""
        raise NotImplementedError
