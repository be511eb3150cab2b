"""One comparison on a batch of boxes: how near to the centre it can hold, and what to split."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigorqmu.arithmetic.arrays import Intervals
from rigorqmu.expression.forms import Enclosures, centre_of, guarded
from rigorqmu.expression.graph import ZERO, Node, apply, names_in, variable
from rigorqmu.expression.tape import Tape
from rigorqmu.methods.domains.planes import Plane, least_distance, nearest, stacked
from rigorqmu.methods.domains.shapes import Norm

_NUDGE = 1e-13  # how far past a plane a witness is sought, against rounding
_FACE_STEPS = 8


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
class Reach:
    """What is known of one event on each box."""

    least: np.ndarray  # a lower bound on its distance; infinite where it cannot happen
    losses: np.ndarray  # [input, box]: how much splitting each input might raise that bound
    spreads: np.ndarray  # [input, box]: how much of the change in its atoms is due to each input
    guess: np.ndarray  # [input, box]: the z of a near point at which it may well hold


class Atom:
    """g < 0 or g <= 0, with g between two parallel affine functions of z."""

    def __init__(self, atom: Node, names: Sequence[str]) -> None:
        g = atom.args[0]
        forms, used = Enclosures([g]), set(names_in(g))
        gradient, form = forms.gradient(g), forms.forms.get(g)
        linear = form.slopes if form else {}
        offset = form.centre + form.remainder if form else forms.value[g]
        for name, slope in linear.items():
            offset = offset + slope * (variable("centre " + name) - centre_of(name))
        results = [apply(atom.op, forms.sharpest(g), ZERO), guarded(forms.defined[g], offset)]
        for slopes in (linear, gradient):
            results += [slopes.get(name, ZERO) * variable("scale " + name) for name in names]
        results.append(form.centre if form else ZERO)
        self.has_repeats = bool(form and form.has_repeats)
        self.uses = np.array([name in used for name in names])[:, None]
        kinds = ("", "centre ", "scale ")
        self.tape = Tape(results, [kind + name for kind in kinds for name in names])

    def _evaluate(self, framed: Framed) -> tuple[np.ndarray, Plane, Intervals, np.ndarray]:
        """Whether the atom may hold in each box, its plane, its gradient and its rounding."""
        found, count = self.tape(stacked(framed.boxes, framed.centre, framed.scale)), len(self.uses)
        plane, noise = Plane(found[1], found[2 : 2 + count]), found.hi[-1] - found.lo[-1]
        return found.hi[0] > 0, plane, found[2 + count : -1], noise

    def _on_faces(self, framed: Framed, gradient: Intervals, may_hold: np.ndarray) -> None:
        """Where g is monotone it is least on a face, and a face may show more monotony in turn.

        Clears `may_hold` where g is too large there, and leaves the faces' gradient, to steer by.
        """
        lo, hi, live = framed.boxes.lo.copy(), framed.boxes.hi.copy(), np.flatnonzero(may_hold)
        for _ in range(_FACE_STEPS):
            starts, stops, slopes = lo[:, live], hi[:, live], gradient[:, live]
            is_wide = self.uses & (starts < stops) & np.isfinite(stops - starts)
            rises, falls = is_wide & (slopes.lo >= 0), is_wide & (slopes.hi <= 0)
            lo[:, live] = np.where(falls & ~rises, stops, starts)
            hi[:, live] = np.where(rises, starts, stops)
            if not len(live := live[(rises | falls).any(axis=0)]):
                break
            faces = Framed(Intervals(lo, hi), framed.centre, framed.scale).at(live)
            may_hold[live], _, slopes, _ = self._evaluate(faces)
            gradient.lo[:, live], gradient.hi[:, live] = slopes.lo, slopes.hi
            live = live[may_hold[live]]

    def examine(
        self, norm: Norm, framed: Framed, z: Intervals, is_sharp: bool
    ) -> tuple[Reach, Plane]:
        may_hold, plane, gradient, noise = self._evaluate(framed)
        slopes = plane.slopes.middle()
        nudge = np.abs(slopes * framed.centre.lo / framed.scale.lo).sum(axis=0)
        nudge = _NUDGE * (np.abs(plane.offset.hi) + nudge)
        guess = nearest(norm, plane.offset.hi + nudge, slopes, z)[0]
        widths = np.where(self.uses, z.hi - z.lo, 0.0)
        change = np.where(widths > 0, gradient.magnitude() * widths, 0.0).sum(axis=0)
        widths[:, (change < noise / 4) & (noise < np.inf)] = 0.0  # splitting would show no more
        spreads = _shares(gradient.magnitude(), widths)
        losses = _shares(gradient.hi - gradient.lo, widths) + 1e-6 * spreads
        if is_sharp and self.has_repeats and norm.degree is None:
            self._on_faces(framed, gradient, may_hold)
        least = np.where(may_hold, least_distance(norm, plane, z), np.inf)
        return Reach(least, losses, spreads, guess), plane


def _shares(rates: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Each input's share of the sum of rate times width; by width alone where that says nothing."""
    widths = np.minimum(widths, 1e100)
    scores = np.where(widths > 0, rates * widths, 0.0)
    total = scores.sum(axis=0)
    scores = np.where(total < np.inf, scores, np.where(scores < 1e300, 1e-6, 1.0) * widths)
    scores = np.where(total > 0, scores, widths) + 1e-200 * (widths > 0)
    return np.asarray(scores / np.maximum(scores.sum(axis=0), 1e-300))
