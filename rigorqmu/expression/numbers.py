"""Exact numbers from what people write: 0.1, "5/3", "4.7k", "4k7", "30 pF", a sympy constant."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

from rigorqmu.errors import ModelError, brief
from rigorqmu.expression import balls
from rigorqmu.expression.graph import Node, constant, names_in, substitute, variable
from rigorqmu.expression.parser import decimal, expect_kind, parse, plain_text

_PREFIXES = {
    **{"f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3},
    **{"k": 3, "K": 3, "M": 6, "meg": 6, "Meg": 6, "MEG": 6, "G": 9, "T": 12},
}
_UNITS = "Ω ohm Ohm ohms Ohms R F H V A W Hz s N Pa J S C m".split()  # noqa: SIM905
_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_SUFFIXED = re.compile(rf"({_PLAIN.pattern})\s*([^\W\d]+)")
_INFIXED = re.compile(r"([-+]?[0-9]+)([pnuμmkKMGR])([0-9]+)\s*([^\W\d]*)")
QUOTES = "\"'“”„‘’‚«»"


def is_sympy(value: object) -> bool:
    return any(kind.__module__.startswith("sympy.") for kind in type(value).__mro__)


def exact(value: Any, constants: Mapping[str, Node] | None = None) -> Node:
    """A constant as a graph. Text and decimals are exact; a Python float is that double."""
    if isinstance(value, Node):
        node = value
    elif is_sympy(value):
        from rigorqmu.expression.symbolic import from_sympy

        node = expect_kind(from_sympy(value), False)
    elif isinstance(value, str):
        text = plain_text(value).strip().strip(QUOTES).strip()
        written = component_value(text, constants or {})
        node = constant(written[0]) if written else parse(text, constants or {})
    else:
        node = constant(_rational(value))
    if node.args or node.op == "var":
        known = constants or {}
        if unknown := [name for name in names_in(node) if name not in known]:
            raise ModelError(f"'{unknown[0]}' is not a constant; give a number here")
        node = substitute(node, {variable(name): known[name] for name in names_in(node)})
    if not all(map(math.isfinite, balls.ends(node))):
        raise ModelError(f"'{brief(value)}' is undefined or too large; give a finite number")
    return node


def _rational(value: Any) -> Fraction:
    if isinstance(value, Decimal) and value.is_finite():
        return decimal(str(value))
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return Fraction(int(value.numerator), int(value.denominator))
    if hasattr(value, "_mpf_") and math.isfinite(value):
        sign, mantissa, exponent, _ = value._mpf_
        return (-1) ** sign * int(mantissa) * Fraction(2) ** exponent
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return Fraction(*value.as_integer_ratio())  # type: ignore[attr-defined]
    raise ModelError(f"'{brief(value)}' is not a finite number; give one, such as 4.7 or \"5/3\"")


def component_value(text: str, names: Mapping[str, Any]) -> tuple[Fraction, str] | None:
    """The value of plain text such as "4.7 kΩ" or "4k7", and its prefix and unit; else None."""
    if _PLAIN.fullmatch(text):
        return decimal(text), ""
    if found := _INFIXED.fullmatch(text):
        whole, prefix, tenths, unit = found.groups()
        if not unit or unit in _UNITS:
            exponent = _PREFIXES.get(prefix, 0)
            return decimal(f"{whole}.{tenths}") * Fraction(10) ** exponent, prefix + unit
    if not (found := _SUFFIXED.fullmatch(text)):
        return None
    digits, suffix = found.groups()
    if suffix in names or suffix in ("pi", "π"):
        raise ModelError(f"'{text}' may be a product or a prefixed value; write {digits}*{suffix}")
    spaced = text != digits + suffix
    if suffix in ("m", "K", "T") and spaced:
        raise ModelError(
            f"in '{text}', '{suffix}' may be a prefix or a unit; write {digits}{suffix} for the "
            f"prefix, or {digits} alone for the unit"
        )
    for prefix, exponent in (*_PREFIXES.items(), ("", 0)):
        if suffix.startswith(prefix) and suffix[len(prefix) :] in ("", *_UNITS):
            return decimal(digits) * Fraction(10) ** exponent, suffix
    raise ModelError(
        f"cannot read '{brief(text)}'; use a prefix from f p n u m k M G T with a unit from "
        f"{' '.join(_UNITS)}, or give the bare number and put the unit under 'unit'"
    )


def exact_pair(value: Any, constants: Mapping[str, Node] | None = None) -> tuple[Node, Node]:
    """The ends of [lo, hi], of an Interval, or of an mpmath.iv or pyinterval interval."""
    lo, hi = (exact(end, constants) for end in interval_ends(value) or _not_a_pair(value))
    if lo is not hi and not balls.is_less(lo, hi):
        raise ModelError(
            f"the range [{balls.nearest(lo):g}, {balls.nearest(hi):g}] is reversed; "
            "give the lower end first"
        )
    return lo, hi


def _not_a_pair(value: Any) -> tuple[Any, Any]:
    raise ModelError(f"'{brief(value)}' is not a range; write it as [lower, upper]")


def interval_ends(value: Any) -> tuple[Any, Any] | None:
    """The two ends of anything that is an interval; None for anything else."""
    if hasattr(value, "_mpi_"):
        import mpmath

        lo, hi = map(mpmath.mp.make_mpf, value._mpi_)
        return lo, hi
    if hasattr(value, "extrema"):
        if len(value) != 1:
            raise ModelError("a pyinterval interval must have one component; pass its hull")
        return value[0].inf, value[0].sup
    if hasattr(value, "lower") and not callable(value.lower):
        return value.lower, value.upper
    if isinstance(value, list | tuple) and len(value) == 2:
        return value[0], value[1]
    return None
