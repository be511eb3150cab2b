"""The critical similitude ratio of one centre: how far it is from the other side."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rigorqmu.arithmetic.arrays import Intervals
from rigorqmu.bounds import Bounds
from rigorqmu.expression.graph import Node
from rigorqmu.expression.tape import Tape
from rigorqmu.methods.attempt import Question
from rigorqmu.methods.domains.atoms import Framed
from rigorqmu.methods.domains.deformation import CutTree, Deformations
from rigorqmu.methods.domains.frontier import Frontier
from rigorqmu.methods.domains.shapes import Norm
from rigorqmu.methods.domains.sides import enclosed, master_domain, other_side, side_at, way_out
from rigorqmu.methods.paving.search import FAILED, OPEN, SAFE
from rigorqmu.search.budget import Budget, StopReason, worst_reason

_TRIES = 32


@dataclass(frozen=True)
class CriticalRatio:
    """Within the master domain, all that is nearer than bounds.lower is on the centre's side."""

    side: int
    bounds: Bounds
    witnesses: dict[int, np.ndarray]  # a point on each side but the centre's, within bounds.upper
    undefined_at: np.ndarray | None  # a nearer point, at which a formula may be undefined
    stopped_by: StopReason
    evidence: dict[str, Any] | None


def critical_ratio(
    question: Question,
    centre: Mapping[str, Node],
    scale: Mapping[str, Node],
    norm: Norm,
    rtol: float,
    budget: Budget,
) -> CriticalRatio:
    """The greater of the centre's distances to the safe and to the failure domain.

    Where a formula is undefined, the lower bound stops and the upper bound does not.
    """
    region, side = master_domain(question), side_at(question, centre)
    start = Framed(region.outer[:, None], enclosed(centre), enclosed(scale))
    reasons: list[StopReason] = []

    def distance(event: Node, share: float, records: bool = False) -> Deformations:
        search = Deformations(
            Frontier(event, region, norm, not records), start, rtol=rtol, records=records
        )
        reasons.append(search.refine(budget.share(share)))
        return search

    lower, undefined_at, evidence = 0.0, None, None
    if side == OPEN:
        found = {FAILED: distance(question.surely_fails, 0.5)}
        found[SAFE] = distance(question.surely_holds, 1.0)
    else:
        event, beyond = way_out(question, side), other_side(question, side)
        search = first = distance(event, 0.7, budget.records)
        is_beyond = Tape([beyond], region.names)

        def has_crossed() -> bool:
            return bool(
                first.upper[0] < math.inf and is_beyond(Intervals(first.witnesses)).lo[0, 0]
            )

        if event is beyond or has_crossed():
            reasons[0] = first.refine(budget)
        lower, evidence = _lower_bound(first)
        if event is not beyond and lower < math.inf and not has_crossed():
            undefined_at = first.witnesses[:, 0] if first.upper[0] < math.inf else None
            search = distance(beyond, 1.0)
        found = {FAILED if side == SAFE else SAFE: search}
    upper = max(float(search.upper[0]) for search in found.values())
    if budget.records:  # room for the checker's own rounding
        lower, upper = lower * (1 - min(max(rtol / 16, 1e-11), 1e-4)), upper * (1 + 1e-13)
    is_tight = lower == upper or upper - lower <= rtol * upper < math.inf
    return CriticalRatio(
        side,
        Bounds(lower, upper),
        {k: search.witnesses[:, 0] for k, search in found.items() if upper < math.inf},
        undefined_at,
        "tolerance" if is_tight else worst_reason([*reasons, "resolution"]),
        evidence,
    )


def _lower_bound(search: Deformations) -> tuple[float, dict[str, Any] | None]:
    """The search's own, unless it was cut short and one undivided box proves more."""
    lower, radius = float(search.lower[0]), min(float(search.radii[0]), 2.0**20)
    starts, best = search.starts.at(np.zeros(_TRIES, int)), lower
    for _ in range(3 if max(lower, 1e-200) < radius else 0):
        sizes = np.geomspace(max(best, radius * 2.0**-30), radius, _TRIES)
        boxes = starts.boxes.meet(starts.centre + starts.scale * Intervals(-sizes, sizes))
        least = search.frontier(Framed(boxes, starts.centre, starts.scale))["least"]
        best = max(best, float(np.minimum(sizes, least).max()))
        radius = float(sizes[sizes > best].min(initial=radius))
    tree = CutTree(1) if search.tree and best > lower else search.tree
    return best, tree.evidence(0) if tree else None
