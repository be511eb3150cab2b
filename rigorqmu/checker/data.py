"""Reading the plain data of a proof."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, TypeVar

Box = TypeVar("Box")
_STEP = re.compile(r"s(\d{1,6})|m((?:[lu]\d{1,6})+)|(.)", re.DOTALL)


class Rejected(Exception):
    """The proof does not establish its claim."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise Rejected(reason)


class Clock:
    """A proof that would take without end is not waited for."""

    deadline = math.inf

    def check(self) -> None:
        require(
            time.monotonic() < self.deadline, "it could not be checked in time; raise --time-limit"
        )


CLOCK = Clock()


def number(value: Any) -> float:
    """A double, exactly; "inf" and "-inf" are the infinities."""
    require(value in ("inf", "-inf") or type(value) in (int, float), "a number is expected")
    require(not math.isnan(float(value)), "a number is NaN")
    return float(value)


def outward(lower: Any, upper: Any) -> str:
    """Two doubles as decimals that are no closer together."""
    ends = []
    for end, away in ((number(lower), -math.inf), (number(upper), math.inf)):
        is_inward = (
            math.isfinite(end)
            and (Fraction(repr(end)) - Fraction(end)) * (1 if away > 0 else -1) < 0
        )
        ends.append(math.nextafter(end, away) if is_inward else end)
    return str(ends)


def rational(text: Any) -> Fraction:
    require(re.fullmatch(r"-?\d{1,4300}(/\d{1,4300})?", text), "a fraction is malformed")
    return Fraction(text)


def item(items: Any, index: Any) -> Any:
    require(type(index) is int and 0 <= index < len(items), "an index is out of range")
    return items[index]


def leaves(
    tree: str,
    root: Box,
    split: Callable[[Box, int], tuple[Box, Box]],
    narrow: Callable[[Box, list[tuple[int, bool]]], Box] | None = None,
) -> Iterator[tuple[Box, str]]:
    """The boxes and labels of a tree's leaves. As `split` keeps the cover, so do the leaves.

    `narrow` gets the inputs of a monotonicity step, each with True for its upper face.
    """
    require(len(tree) <= 4_000_000, "a tree is too large")
    stack = [root]
    for step in _STEP.finditer(tree):
        require(stack, "a tree goes on after its boxes are used up")
        box = stack.pop()
        if step[1]:
            stack += split(box, int(step[1]))[::-1]
            require(len(stack) <= 5000, "a tree is nested too deeply")
        elif step[2] and narrow:
            faces = [(int(k), side == "u") for side, k in re.findall(r"([lu])(\d+)", step[2])]
            stack.append(narrow(box, faces))
        else:
            require(step[3] in (".", "+", "-"), "a tree holds an unknown step")
            yield box, step[3]
    require(not stack, "a leaf is missing, so the boxes do not cover the domain")
