"""How near to a centre an event can come within each of a batch of boxes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigorqmu.arithmetic.arrays import Intervals
from rigorqmu.expression import calculus
from rigorqmu.expression.events import skeleton
from rigorqmu.expression.forms import Enclosures, centre_of, guarded
from rigorqmu.expression.graph import ZERO, Node, apply, names_in, variable
from rigorqmu.expression.tape import Tape
from rigorqmu.methods.domains.planes import Plane, least_distance, nearest, stacked
from rigorqmu.methods.domains.shapes import Norm
from rigorqmu.search.extremes import Region
from rigorqmu.search.loop import Rows

_NUDGE = 1e-13  # how far past a plane a witness is sought, against rounding


@dataclass(frozen=True)
class Framed:
    """Boxes, each with the centre and scale of its coordinates z = (x - centre) / scale."""

    boxes: Intervals
    centre: Intervals
    scale: Intervals

    def at(self, index: np.ndarray) -> Framed:
        return Framed(self.boxes[:, index], self.centre[:, index], self.scale[:, index])

    def scaled(self) -> Intervals:
        return (self.boxes - self.centre) / self.scale

    def unscaled(self, z: np.ndarray) -> np.ndarray:
        """About the point of each box with these coordinates."""
        return np.clip(self.centre.lo + self.scale.lo * z, self.boxes.lo, self.boxes.hi)


@dataclass
class _Reach:
    """What is known of one event on each box."""

    least: np.ndarray  # a lower bound on its distance; infinite where it cannot happen
    losses: np.ndarray  # [input, box]: how much splitting each input might raise that bound
    spreads: np.ndarray  # [input, box]: how much of the change in its atoms is due to each input
    guess: np.ndarray  # [input, box]: the z of a near point at which it may well hold


class _Atom:
    """g < 0 or g <= 0, with g between two parallel affine functions of z."""

    def __init__(self, atom: Node, names: Sequence[str]) -> None:
        g = atom.args[0]
        forms, used = Enclosures([g]), set(names_in(g))
        gradient, form = calculus.gradient(g, forms.value), forms.forms.get(g)
        linear = form.slopes if form else {}
        offset = form.centre + form.remainder if form else forms.value[g]
        for name, slope in linear.items():
            offset = offset + slope * (variable("centre " + name) - centre_of(name))
        results = [apply(atom.op, forms.sharpest(g), ZERO), guarded(forms.defined[g], offset)]
        for slopes in (linear, gradient):
            results += [slopes.get(name, ZERO) * variable("scale " + name) for name in names]
        self.uses = np.array([name in used for name in names])[:, None]
        kinds = ("", "centre ", "scale ")
        self.tape = Tape(results, [kind + name for kind in kinds for name in names])

    def examine(self, norm: Norm, framed: Framed, z: Intervals) -> _Reach:
        found, count = self.tape(stacked(framed.boxes, framed.centre, framed.scale)), len(z)
        plane, gradient = Plane(found[1], found[2 : 2 + count]), found[2 + count :]
        least = np.where(found.hi[0] > 0, least_distance(norm, plane, z), np.inf)
        slopes = plane.slopes.middle()
        nudge = _NUDGE * (
            np.abs(plane.offset.hi)
            + np.abs(slopes * framed.centre.lo / framed.scale.lo).sum(axis=0)
        )
        guess = nearest(norm, plane.offset.hi + nudge, slopes, z)[0]
        widths = np.where(self.uses, z.hi - z.lo, 0.0)
        spreads = _shares(gradient.magnitude(), widths)
        losses = _shares(gradient.hi - gradient.lo, widths) + 1e-6 * spreads
        return _Reach(least, losses, spreads, guess)


def _shares(rates: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Each input's share of the sum of rate times width; by width alone where that says nothing."""
    widths = np.minimum(widths, 1e100)
    scores = np.where(widths > 0, rates * widths, 0.0)
    total = scores.sum(axis=0)
    scores = np.where(total < np.inf, scores, np.where(scores < 1e300, 1e-6, 1.0) * widths)
    scores = np.where(total > 0, scores, widths) + 1e-200 * (widths > 0)
    return np.asarray(scores / np.maximum(scores.sum(axis=0), 1e-300))


def _either(a: _Reach, b: _Reach, first: np.ndarray) -> _Reach:
    return _Reach(*(np.where(first, p, q) for p, q in zip(vars(a).values(), vars(b).values())))


class Frontier:
    """An event in normal form, compiled to bound its distance from both sides.

    Witnesses are sought inside `region`, whose names order the inputs.
    """

    def __init__(self, event: Node, region: Region, norm: Norm) -> None:
        self.region, self.norm = region, norm
        nodes = [n for n in skeleton(event) if n.op in ("lt", "le", "and", "or") or n is event]
        number = {node: k for k, node in enumerate(nodes)}
        self._truths = Tape(nodes, region.names)
        self._at_points = Tape([event], region.names)
        self._atoms = {number[n]: _Atom(n, region.names) for n in nodes if n.op in ("lt", "le")}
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

    def _reach(self, framed: Framed, z: Intervals) -> _Reach:
        truths = self._truths(framed.boxes)
        is_open = truths.lo < truths.hi
        matters = np.zeros_like(is_open)
        matters[-1] = is_open[-1]
        for node, _, first, second in reversed(self._links):
            for part in (first, second):
                matters[part] |= matters[node] & is_open[part]

        def plain(node: int) -> _Reach:
            least = np.where(truths.hi[node] > 0, 0.0, np.inf)
            return _Reach(least, np.zeros(z.lo.shape), np.zeros(z.lo.shape), np.zeros(z.lo.shape))

        found: dict[int, _Reach] = {}
        for node, atom in self._atoms.items():
            found[node] = plain(node)
            if len(chosen := np.flatnonzero(matters[node])):
                examined = atom.examine(self.norm, framed.at(chosen), z[:, chosen])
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
            both.losses = np.where(is_open[first] & is_open[second], both.spreads, both.losses)
        return found.get(len(truths) - 1) or plain(-1)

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
