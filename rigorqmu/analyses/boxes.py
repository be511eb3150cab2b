"""The box of inputs on which ranges, diameters and moduli are taken."""

from __future__ import annotations

from collections.abc import Iterable

from rigorqmu.errors import NotApplicable
from rigorqmu.model.inputs import Span
from rigorqmu.model.model import Model, listed
from rigorqmu.probability.laws import range_text


def declared_box(model: Model, names: Iterable[str]) -> tuple[dict[str, Span], tuple[str, ...]]:
    """The spans of the inputs among `names`, and the assumptions that they amount to."""
    used, spans = set(names), {}
    alike: dict[tuple[Span, bool], list[str]] = {}
    for name, item in model.inputs.items():
        if name in used:
            start, stop = item.knowledge.support
            span = (start, stop) if start and stop else item.span
            if span is None:
                raise NotApplicable(
                    f"inputs.{name}: its law is unbounded, so there is no box; give it a range"
                )
            spans[name] = span
            alike.setdefault((span, bool(start and stop)), []).append(name)
    lines = [
        f"{listed(group)} in {range_text(*span)}"
        + ("." if is_support else ", the tolerance; the normal law's tails lie outside this box.")
        for (span, is_support), group in alike.items()
    ]
    tested = (part.describe() for part in model.tested.values() if used & set(part.outputs))
    return spans, (*lines, *tested)
