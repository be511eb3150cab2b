"""A formula between two parallel affine functions of uniform coordinates.

On a side [lo, lo + w], a random input is x = lo + w (u + e), where u is uniform on [0, 1] and e
lies in the side's unevenness. Then the formula lies in offset + sum of slope * u.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from rigorqmu.arithmetic.arrays import Intervals
from rigorqmu.expression.forms import Enclosures, centre_of, guarded, offset_of
from rigorqmu.expression.graph import ONE, ZERO, Node, apply, variable

_UNIT = apply("hull", ZERO, ONE)
_EXTRAS = ("start ", "width ", "unevenness ")


def affine_form(
    forms: Enclosures, formula: Node, names: Sequence[str], random: Collection[str]
) -> tuple[list[Node], list[str]]:
    """The offset and then the random inputs' slopes; and the inputs of a tape that holds them."""
    form = forms.forms[formula]
    offset, slopes = form.centre + form.remainder, []
    for name in names:
        slope = form.slopes.get(name, ZERO)
        if name not in random:
            offset = offset + slope * offset_of(name)
            continue
        start, width, unevenness = (variable(kind + name) for kind in _EXTRAS)
        slopes.append(apply("mid", slope * width))
        shift = start - centre_of(name) + width * unevenness
        offset = offset + slope * shift + (slope * width - slopes[-1]) * _UNIT
    extras = [kind + name for kind in _EXTRAS for name in names if name in random]
    return [guarded(forms.defined[formula], offset), *slopes], [*names, *extras]


def affine_inputs(
    sides: Intervals, random: Intervals, unevenness: Intervals
) -> tuple[Intervals, np.ndarray]:
    """What such a tape takes, and the boxes for which its form holds: the bounded ones."""
    bounded = np.isfinite(random.lo) & np.isfinite(random.hi)
    start, stop = np.where(bounded, random.lo, 0.0), np.where(bounded, random.hi, 0.0)
    parts = [sides, Intervals(start), Intervals(stop) - start, unevenness]
    lo, hi = np.concatenate([p.lo for p in parts]), np.concatenate([p.hi for p in parts])
    return Intervals(lo, hi), np.asarray(bounded.all(axis=0))
