"""Margins, and probabilities from boxes and quasi-ellipsoids that lie on one side."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from flint import arb

from rigorqmu.checker.data import CLOCK, number, outward, require
from rigorqmu.checker.events import Shares, event
from rigorqmu.checker.formulas import Node, names_in, node_of, read_nodes, substitute, text
from rigorqmu.checker.geometry_balls import (
    Ellipsoid,
    Sides,
    halves,
    is_absent,
    norm_power,
    read_degree,
)
from rigorqmu.checker.intervals import INF, I, call
from rigorqmu.checker.laws import Law, constant
from rigorqmu.checker.paving import require_independence
from rigorqmu.checker.statement import Statement

_MOST_PIECES = 3_000_000


def _condition(statement: Statement, names: list[str]) -> Node:
    condition = statement.condition()
    is_whole = set(names_in(condition)) <= set(names) <= set(statement.inputs)
    require(names and is_whole and len(set(names)) == len(names), "it is about other inputs")
    return condition


def _is_on_side(condition: Node, side: str, point: dict[str, Node]) -> bool:
    surely = event(condition, {"safe": True, "failed": False}[side], True)
    exact = substitute(surely, {node_of(name): value for name, value in point.items()})
    return bool(Shares({}, {}).of(exact).lo == 1)


def check_margin(statement: Statement, claim: dict[str, Any]) -> list[str]:
    """The centre's side fills the ball of radius `lower`; a witness is within `upper`."""
    names, degree, side = list(claim["inputs"]), read_degree(claim["norm"]), claim["side"]
    condition, lower, upper = (
        _condition(statement, names),
        *map(number, (claim["lower"], claim["upper"])),
    )
    middle, units = (
        {k: read_nodes(claim[key][k])[-1] for k in names} for key in ("centre", "scale")
    )
    centre, scale = ({k: constant(node) for k, node in part.items()} for part in (middle, units))
    require(all(unit.lo > 0 for unit in scale.values()), "a half-width is not positive")
    require(0 <= lower <= upper, "the bounds are out of order")
    if side == "undecided":
        require(lower == 0, "a centre of unknown side has no lower bound")
    else:
        require(_is_on_side(condition, side, middle), f"the centre is not shown to be {side}")
    known = {name: statement.inputs[name] for name in names}
    if lower > 0:
        root, shape = {name: known[name].bounds for name in names}, None
        if lower < INF:
            half = {name: scale[name] * lower for name in names}
            shape = Ellipsoid(centre, half, degree) if degree else None
            for name, (start, stop) in root.items():
                lo, hi = (centre[name] + half[name] * I.of(-1, 1)).floats()
                root[name] = max(start, lo), min(stop, hi)
        is_clear = is_absent(event(condition, side != "safe", False), root, shape, claim)
        require(is_clear, f"the points within a ratio of {lower} are not all shown to be {side}")
    for other in [s for s in ("safe", "failed") if s != side and upper < INF]:
        point = dict(zip(names, map(number, claim["witnesses"][other]), strict=True))
        is_inside = all(known[k].start.hi <= x <= known[k].stop.lo for k, x in point.items())
        require(is_inside, "a witness is outside the inputs' ranges")
        exact = {name: node_of(x) for name, x in point.items()}
        require(_is_on_side(condition, other, exact), f"a witness is not shown to be {other}")
        z = [(x - centre[name]) / scale[name] / upper for name, x in point.items()]
        require(norm_power(z, degree).hi <= 1, f"a witness is beyond a ratio of {upper}")
    statement.notes.append("Each input takes the values between the ends of its support.")
    frame = ", ".join(f"{k} = {text(middle[k])} in units of {text(units[k])}" for k in names)
    bounds = outward(lower, upper)
    return [
        f"The centre is {frame}" + ("." if side == "undecided" else f", and its side is: {side}."),
        f"In the norm {degree or 'inf'}, its distance to the other side is in {bounds}.",
    ]


def _pieces(root: Sides, boxes: list[Sides]) -> Iterator[tuple[Sides, list[int]]]:
    """Pieces that tile the root, each with the boxes that hold it; the others miss its inside."""
    stack = [(root, list(range(len(boxes))))]
    for _ in range(_MOST_PIECES):
        if not stack:
            return
        CLOCK.check()
        piece, near = stack.pop()
        cuts = []
        for name, (start, stop) in piece.items():
            los, his = (sorted(boxes[k][name][end] for k in near) for end in (0, 1))
            for cut in {end for end in los + his if start < end < stop}:
                left, right = bisect.bisect_left(los, cut), len(his) - bisect.bisect_right(his, cut)
                cuts.append((3 * (left + right) + max(left, right), name, cut))
        if not cuts:
            yield piece, near
            continue
        _, name, cut = min(cuts)
        below, above = halves(piece, name, cut)
        stack.append((below, [k for k in near if boxes[k][name][0] < cut]))
        stack.append((above, [k for k in near if boxes[k][name][1] > cut]))
    require(not stack, "the sets cut the domain into too many pieces")


def _mass(laws: dict[str, Law], sides: Sides) -> I:
    return math.prod((law.mass(*sides[name]) for name, law in laws.items()), start=I.of(1))


def _inscribed(sides: Sides, degree: int) -> Ellipsoid:
    require(all(math.isfinite(hi - lo) for lo, hi in sides.values()), "a set is unbounded")
    centre = {name: (I.of(lo) + hi) / 2 for name, (lo, hi) in sides.items()}
    return Ellipsoid(centre, {k: (I.of(hi) - lo) / 2 for k, (lo, hi) in sides.items()}, degree)


def _least_mass(laws: dict[str, Law], sides: Sides, shape: Ellipsoid) -> I:
    """The better of the ball that it holds in uniform coordinates, and the largest box in it."""
    n, s, root = shape.degree, len(laws), I.of(Fraction(1, shape.degree))
    strays = [2 * law.unevenness(*sides[name]) for name, law in laws.items()]
    radius = call("max", 1 - call("pow", norm_power(strays, n), root), I.of(0))
    volume = I.of((1 + arb(1) / n).gamma() ** s / (1 + arb(s) / n).gamma())
    inner, shrink = {}, call("pow", I.of(s), -root)
    for name, centre in shape.centre.items():
        lo = (centre - shape.half[name] * shrink).floats()[1]
        inner[name] = lo, max(lo, (centre + shape.half[name] * shrink).floats()[0])
    by_volume = _mass(laws, sides) * volume * call("powi", radius, I.of(s))
    return call("max", by_volume, _mass(laws, inner))


def _are_apart(a: Ellipsoid, b: Ellipsoid) -> bool:
    """Each lies in a ball of one common shape, and those balls share no more than a point."""
    common = {name: a.half[name] + b.half[name] for name in a.half}
    radii = sum((norm_power([e.half[k] / common[k] for k in common], 0) for e in (a, b)), I.of(0))
    z = [(a.centre[name] - b.centre[name]) / common[name] / radii for name in common]
    return bool(norm_power(z, a.degree).lo >= 1)


def check_sets(statement: Statement, evidence: dict[str, Any]) -> I:
    """Encloses the failure probability, from sets that are each checked to be on their side."""
    names, degree = list(evidence["inputs"]), read_degree(evidence["norm"])
    condition = _condition(statement, names)
    require_independence(statement, names)
    laws = {name: law for name in names if (law := statement.inputs[name].law)}
    require(len(laws) == len(names), "the method needs precise laws")
    root = {name: law.bounds for name, law in laws.items()}
    ways_out = {fails: event(condition, fails, False) for fails in (False, True)}
    boxes, shapes, failing = list[Sides](), list[Ellipsoid](), list[bool]()
    for count, entry in enumerate(evidence["sets"], 1):
        ends = zip(map(number, entry["lo"]), map(number, entry["hi"]), strict=True)
        boxes.append(sides := dict(zip(names, ends, strict=True)))
        is_inside = all(root[k][0] <= lo < hi <= root[k][1] for k, (lo, hi) in sides.items())
        require(is_inside, f"set {count} is empty or outside the inputs' ranges")
        shapes += [_inscribed(sides, degree)] if degree else []
        failing.append(fails := entry["fails"] is True)
        is_clear = is_absent(ways_out[fails], sides, shapes[-1] if degree else None, entry)
        require(
            is_clear, f"set {count} is not shown to {'fail' if fails else 'be safe'} throughout"
        )
    lower = upper = I.of(0)
    pairs: set[tuple[int, int]] = set()
    for piece, holders in _pieces(root, boxes):
        if degree:
            for i, j in (pair for pair in itertools.combinations(holders, 2) if pair not in pairs):
                CLOCK.check()
                require(_are_apart(shapes[i], shapes[j]), f"sets {i + 1} and {j + 1} may overlap")
                pairs.add((i, j))
        elif all(failing[k] for k in holders):
            upper += (mass := _mass(laws, piece))
            lower += mass if holders else 0
    if degree:
        masses = [_least_mass(laws, sides, shape) for sides, shape in zip(boxes, shapes)]
        lower = sum(itertools.compress(masses, failing), lower)
        upper = 1 - sum((mass for mass, fails in zip(masses, failing) if not fails), upper)
    return I(lower.lo, upper.hi)
