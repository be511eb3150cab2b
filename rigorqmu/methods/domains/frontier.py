"""How near to a centre an event can come within each of a batch of boxes."""

from __future__ import annotations

import numpy as np

from rigorqmu.arithmetic.arrays import Intervals
from rigorqmu.expression.events import skeleton
from rigorqmu.expression.graph import Node
from rigorqmu.expression.tape import Tape
from rigorqmu.methods.domains.atoms import Atom, Framed, Reach
from rigorqmu.methods.domains.planes import Plane, joint_reach
from rigorqmu.methods.domains.shapes import Norm
from rigorqmu.search.extremes import Region
from rigorqmu.search.loop import Rows

_MOST_JOINED = 6


def _either(a: Reach, b: Reach, first: np.ndarray) -> Reach:
    return Reach(*(np.where(first, p, q) for p, q in zip(vars(a).values(), vars(b).values())))


class Frontier:
    """An event in normal form, compiled to bound its distance from both sides.

    Witnesses are sought inside `region`, whose names order the inputs. Unless `is_sharp`, it
    does without monotone faces and without sums of planes, which a proof's checker does not know.
    """

    def __init__(self, event: Node, region: Region, norm: Norm, is_sharp: bool = True) -> None:
        self.region, self.norm, self.is_sharp = region, norm, is_sharp
        nodes = [n for n in skeleton(event) if n.op in ("lt", "le", "and", "or") or n is event]
        number = {node: k for k, node in enumerate(nodes)}
        self._truths = Tape(nodes, region.names)
        self._at_points = Tape([event], region.names)
        self._atoms = {number[n]: Atom(n, region.names) for n in nodes if n.op in ("lt", "le")}
        self._links = [
            (number[node], node.op == "and", *(number[arg] for arg in node.args))
            for node in nodes
            if node.op in ("and", "or")
        ]
        self.operations = len(self._truths) + 40 * len(region.names)
        self.operations += sum(len(atom.tape) for atom in self._atoms.values())

    def attained(
        self, points: np.ndarray, centre: Intervals, scale: Intervals
    ) -> tuple[np.ndarray, np.ndarray]:
        """Upper bounds on the points' distances, infinite unless the event is proved there; and
        the points, moved into the region."""
        inside = self.region.inside(np.nan_to_num(points))
        holds = np.flatnonzero(self._at_points(inside).lo[0] > 0)
        distances = np.full(points.shape[1], np.inf)
        z = Framed(inside, centre, scale).at(holds).scaled()
        distances[holds] = self.norm.length(z.magnitude()).hi
        return distances, inside.lo

    def _reach(self, framed: Framed, z: Intervals) -> Reach:
        truths = self._truths(framed.boxes)
        is_open = truths.lo < truths.hi
        matters = np.zeros_like(is_open)
        matters[-1] = is_open[-1]
        for node, _, first, second in reversed(self._links):
            for part in (first, second):
                matters[part] |= matters[node] & is_open[part]

        def plain(node: int) -> Reach:
            least = np.where(truths.hi[node] > 0, 0.0, np.inf)
            return Reach(least, np.zeros(z.lo.shape), np.zeros(z.lo.shape), np.zeros(z.lo.shape))

        widths = np.minimum(z.hi - z.lo, 1e100)  # so that no atom's input is split for ever
        found: dict[int, Reach] = {}
        planes: dict[int, tuple[np.ndarray, Plane]] = {}
        for node, atom in self._atoms.items():
            found[node] = plain(node)
            if len(chosen := np.flatnonzero(matters[node])):
                examined, plane = atom.examine(
                    self.norm, framed.at(chosen), z[:, chosen], self.is_sharp
                )
                planes[node] = chosen, plane
                for whole, values in zip(vars(found[node]).values(), vars(examined).values()):
                    whole[..., chosen] = values
        for node, is_and, first, second in self._links:
            a, b = found[first], found[second]
            if not is_and:
                is_first = (a.least < b.least) | ((a.least == b.least) & ~is_open[second])
                found[node] = _either(a, b, is_first)
                continue
            is_first = (a.least > b.least) | ((a.least == b.least) & is_open[first])
            found[node] = both = _either(a, b, is_first)
            both.spreads = a.spreads + b.spreads
            both.losses = np.where(
                is_open[first] & is_open[second], both.spreads * widths, both.losses
            )
        whole = found.get(len(truths) - 1) or plain(-1)
        if self.is_sharp and any(is_and for _, is_and, _, _ in self._links):
            self._join(found, planes, z)
        return whole

    def _join(
        self, found: dict[int, Reach], planes: dict[int, tuple[np.ndarray, Plane]], z: Intervals
    ) -> None:
        """Sharpen the event's reach in the boxes where it needs several atoms at once."""
        whole = found[last := max(found)]
        needed = {node: np.zeros(len(whole.least), bool) for node in found}
        needed[last] = whole.least < np.inf
        for node, is_and, first, second in reversed(self._links):
            for part, other in ((first, second), (second, first)):
                needed[part] |= needed[node] & (is_and | np.isinf(found[other].least))
        usable = np.zeros((len(planes), len(whole.least)), bool)
        for row, (node, (chosen, plane)) in zip(usable, planes.items()):
            row[chosen] = needed[node][chosen] & np.isfinite(plane.offset.magnitude())
        usable &= usable.cumsum(axis=0) <= _MOST_JOINED
        if not len(boxes := np.flatnonzero(usable.sum(axis=0) > 1)):
            return
        parts, losses = [], np.zeros((len(z), len(boxes)))
        for row, (node, (chosen, plane)) in zip(usable[:, boxes], planes.items()):
            if row.any():  # elsewhere it stands as the plane 0 <= 0, which is true everywhere
                places = np.minimum(np.searchsorted(chosen, boxes), len(chosen) - 1)
                parts.append(Plane(*(part[..., places] * (row * 1.0) for part in plane)))
                losses += row * found[node].losses[:, boxes]
        least, whole.guess[:, boxes] = joint_reach(self.norm, parts, z[:, boxes])
        whole.least[boxes] = np.maximum(whole.least[boxes], least)
        whole.losses[:, boxes] = losses * np.minimum(z.hi - z.lo, 1e100)[:, boxes]

    def __call__(self, framed: Framed) -> Rows:
        """For each box: "least" and "attained" enclose the event's distance within it, "point" is
        the witness, and "along" and "cut" say where to split it; "along" is -1 for nowhere."""
        boxes, z = framed.boxes, framed.scaled()
        with np.errstate(all="ignore"):
            reach = self._reach(framed, z)
            least = np.maximum(reach.least, self.norm.length(np.clip(0.0, z.lo, z.hi)).lo)
            cuts, urgencies = _cuts(framed, z)
            is_wide = z.hi - z.lo > np.maximum(2.0**-60 * least, 2.0**-100)
            can_split = (boxes.lo < cuts) & (cuts < boxes.hi) & is_wide & (reach.losses > 0)
            scores = np.where(can_split, np.where(urgencies > 0, urgencies, reach.losses), 0.0)
            along = np.where(scores.max(axis=0) > 0, scores.argmax(axis=0), -1)
            guess = framed.unscaled(reach.guess)
            corner = np.where(guess < cuts, boxes.lo, boxes.hi)
            tried = [guess, cuts, np.where(np.isinf(corner), cuts, corner)]
            tried.append(np.clip(0.0, boxes.lo, boxes.hi))  # where formulas tend to be undefined
        each = np.arange(len(least))
        repeated = framed.at(np.tile(each, len(tried)))
        distances, points = self.attained(np.hstack(tried), repeated.centre, repeated.scale)
        best = distances.reshape(len(tried), -1).argmin(axis=0) * len(each) + each
        return {
            "least": least,
            "attained": distances[best],
            "point": points[:, best],
            "along": along,
            "cut": cuts[along, each],
        }


def _cuts(framed: Framed, z: Intervals) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each side; an unbounded one is cut ever further out, the nearest first."""
    boxes = framed.boxes
    cuts, urgencies = 0.5 * boxes.lo + 0.5 * boxes.hi, np.zeros(z.lo.shape)
    for sign, near, far in ((1, z.lo, boxes.hi), (-1, z.hi, boxes.lo)):
        if (is_unbounded := far == sign * np.inf).any():
            start = np.maximum(sign * near, 0.0)
            out = sign * np.maximum(2.0, start * np.maximum(2.0, start / 16))
            cuts = np.where(is_unbounded, framed.unscaled(out), cuts)
            urgencies = np.where(is_unbounded, 1e200 / (1 + start), urgencies)
    return cuts, urgencies
