"""Inputs from their descriptions: the keys of a model file, an interval, or a scipy law."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from rigorqmu import limits
from rigorqmu.errors import ModelError, brief, located
from rigorqmu.expression import balls
from rigorqmu.expression.graph import ONE, ZERO, Node, apply, constant
from rigorqmu.expression.numbers import QUOTES, component_value, exact, exact_pair, interval_ends
from rigorqmu.expression.parser import plain_text
from rigorqmu.model import tables
from rigorqmu.probability.families import FAMILIES, Family, Normal, Triangular, Uniform
from rigorqmu.probability.imprecise import Focal, Knowledge, ProbabilityBox
from rigorqmu.probability.laws import Law
from rigorqmu.probability.random_sets import RandomSet

Constants = Mapping[str, Node]
Span = tuple[Node, Node]

_LAW_SYNONYMS = {
    **dict.fromkeys(("gaussian", "gauss", "norm"), "normal"),
    **dict.fromkeys(("log_normal", "lognorm"), "lognormal"),
    **dict.fromkeys(("rectangular", "unif"), "uniform"),
    "triangle": "triangular",
}
KEY_SYNONYMS = {
    **dict.fromkeys(("law", "distribution"), "dist"),
    **dict.fromkeys(("std", "stdev", "sigma"), "sd"),
    **{"tol": "tolerance", "units": "unit", "μ": "mu", "σ": "sigma", "λ": "rate"},
}
_COMMON_KEYS = ("dist", "range", "nominal", "tolerance", "unit")
_TWO_SIDED = re.compile(r"([-+])\s*([^/]+?)\s*[/\s]\s*([-+])\s*([^/]+)")


@dataclass(frozen=True)
class Input:
    knowledge: Knowledge
    span: Span | None  # its declared range, or nominal plus and minus tolerance
    nominal: Node | None  # as declared, else a normal's mean, else the middle of the span
    unit: str = ""


def read_input(description: Any, constants: Constants) -> Input:
    if isinstance(description, Input):
        return description
    if hasattr(description, "dist") and hasattr(description, "kwds"):
        description = _from_scipy(description)
    elif isinstance(description, RandomSet):
        description = {"focal": description._focal_rows()}
    elif not isinstance(description, Mapping):
        description = _shorthand(description)
    written = {KEY_SYNONYMS.get(key, key): key for key in map(tables.word, description)}
    family = None
    if "dist" in written:
        name = next(v for k, v in description.items() if tables.word(k) == written["dist"])
        name = _LAW_SYNONYMS.get(tables.word(name), name)
        family = FAMILIES[tables.choice(name, FAMILIES, "law")]
    own = _parameter_names(family) if family else ["focal"]
    if family is None and (stray := {"mean", "sd", "mu", "rate", "shape", "mode"} & set(written)):
        raise ModelError(f"'{written[min(stray)]}' needs a law; add one, as in dist = \"normal\"")
    keys = tables.keyed(description, [*own, *_COMMON_KEYS], KEY_SYNONYMS)
    with located("unit"):
        unit = tables.text(keys.pop("unit", ""))
    _check_units(keys, unit)
    knowledge, span, nominal = _Reader(keys, constants).read(family)
    if nominal is None and span:
        nominal = (span[0] + span[1]) / 2
    return Input(knowledge, span, nominal, unit)


def _shorthand(value: Any) -> dict[str, Any]:
    if isinstance(value, str) and "±" in (text := value.replace("+/-", "±")):
        return dict(zip(("nominal", "tolerance"), text.split("±", 1)))
    return {"range": value if interval_ends(value) else [value, value]}


def _parameter_names(family: type[Family]) -> list[str]:
    return [f.name for f in dataclasses.fields(family) if f.name not in ("start", "stop")]


def _check_units(keys: Mapping[str, Any], unit: str) -> None:
    """Refuse "30 pF" beside unit = "pF", or "300K" beside "K": which number do formulas get?"""
    try:
        label = component_value("1" + plain_text(unit).strip(), {})
    except ModelError:
        return
    if label is None or label[0] == 1:
        return
    prefix = label[1] + "$" if len(label[1]) == 1 else "[fpnuμmkKMGT]"
    for value in keys.values():
        for part in value if isinstance(value, list | tuple) else [value]:
            if isinstance(part, str) and re.search(rf"\d\s*(?!ppm){prefix}", plain_text(part)):
                raise ModelError(
                    f"'{part}' has a prefix, and unit = '{unit}' is only a label; drop the prefix "
                    "from the value, or from the unit"
                )


@dataclass
class _Reader:
    keys: dict[str, Any]
    constants: Constants

    def read(self, family: type[Family] | None) -> tuple[Knowledge, Span | None, Node | None]:
        if "focal" in self.keys:
            if extra := set(self.keys) - {"focal"}:
                raise ModelError(f"'{min(extra)}' cannot stand beside 'focal'; remove one of them")
            with located("focal"):
                focal = _focal(self.keys["focal"], self.constants)
            return focal, focal.support, None
        if family is Normal and "tolerance" in self.keys:
            return self.toleranced_normal()
        nominal, span = self.number("nominal"), self.pair("range")
        if "tolerance" in self.keys:
            if span:
                raise ModelError("both 'range' and 'tolerance' give the range; remove one")
            span = self.band(nominal)
        if (
            nominal
            and span
            and (balls.is_less(nominal, span[0]) or balls.is_less(span[1], nominal))
        ):
            raise ModelError("'nominal' lies outside the range; correct one of them")
        if family is None or issubclass(family, Uniform):
            if span is None:
                raise ModelError("no range is given; add range = [a, b], or nominal and tolerance")
            if family is None or span[0] is span[1]:
                return Focal(((*span, Fraction(1)),)), span, nominal
        if family is Triangular and nominal:
            self.keys.setdefault("mode", nominal)
        knowledge = self.law(family, span)
        if family is Normal and nominal is None and span is None:
            nominal = sum(self.values("mean"), ZERO) / len(self.values("mean"))
        return knowledge, span, nominal

    def toleranced_normal(self) -> tuple[Knowledge, Span, Node]:
        if clash := {"mean", "sd"} & set(self.keys):
            raise ModelError(f"'{min(clash)}' and 'tolerance' both set the law; remove one")
        nominal = self.number("nominal")
        band = self.band(nominal)
        assert nominal is not None
        if band[0] is band[1]:
            return Focal(((*band, Fraction(1)),)), band, nominal
        if balls.ends(band[1] - nominal) != balls.ends(nominal - band[0]):
            raise ModelError(
                "a normal law cannot have an uneven tolerance; give mean and sd, or use a uniform "
                "or triangular law"
            )
        self.keys |= {"mean": nominal, "sd": (band[1] - nominal) / 3}
        span = self.pair("range")
        return self.law(Normal, span), span or band, nominal

    def number(self, key: str) -> Node | None:
        with located(key):
            return exact(self.keys[key], self.constants) if key in self.keys else None

    def pair(self, key: str) -> Span | None:
        with located(key):
            return exact_pair(self.keys[key], self.constants) if key in self.keys else None

    def values(self, key: str) -> list[Node]:
        """A parameter's one value, or the two ends of its interval."""
        if key not in self.keys:
            raise ModelError(f"the law needs '{key}'; add it")
        found = self.pair(key) if interval_ends(self.keys[key]) else (self.number(key),)
        return [node for node in dict.fromkeys(found or ()) if node]

    def band(self, nominal: Node | None) -> Span:
        if nominal is None:
            raise ModelError("'tolerance' needs 'nominal'; add it")
        with located("tolerance"):
            less, more = (self.deviation(part, nominal) for part in _sides(self.keys["tolerance"]))
        return nominal - less, nominal + more

    def deviation(self, written: Any, nominal: Node) -> Node:
        found = isinstance(written, str) and re.fullmatch(r"(.*?)\s*(%|ppm)", written)
        size = exact(found[1] if found else written, self.constants)
        if balls.is_less(size, ZERO):
            raise ModelError(f'\'{brief(written)}\' is negative; write "5%" or "+10%/-5%"')
        if not found:
            return size
        if nominal is ZERO:
            raise ModelError("a share of a nominal value of 0 is nothing; give an absolute one")
        magnitude = -nominal if balls.is_less(nominal, ZERO) else nominal
        return size * magnitude / (100 if found[2] == "%" else 10**6)

    def law(self, family: type[Family], span: Span | None) -> Knowledge:
        options = {key: self.values(key) for key in _parameter_names(family)}
        for key in family.positive:
            if not balls.is_less(ZERO, options[key][0]):
                raise ModelError(
                    f"'{key}' must be above zero; for a constant, write range = [a, a]"
                )
        truncation = span
        if span and issubclass(family, Uniform):
            modes = options.get("mode", ())
            if any(balls.is_less(m, span[0]) or balls.is_less(span[1], m) for m in modes):
                raise ModelError("'mode' lies outside the range; correct one of them")
            options |= {"start": [span[0]], "stop": [span[1]]}
            truncation = None
        elif span:
            if family.support is Family.support and not balls.is_less(ZERO, span[0]):
                truncation = ZERO, span[1]
            if truncation and not balls.is_less(*truncation):
                raise ModelError("the law has no mass in 'range'; widen the range")
            if loose := [key for key in family.unordered if len(options[key]) > 1]:
                raise ModelError(
                    f"a truncated law cannot have an interval for '{loose[0]}'; give it one value, "
                    "or remove 'range'"
                )
        corners = tuple(
            Law(family(**dict(zip(options, corner))), truncation)
            for corner in itertools.product(*options.values())
        )
        return corners[0] if len(corners) == 1 else ProbabilityBox(corners)


def _sides(tolerance: Any) -> tuple[Any, Any]:
    """What a tolerance allows below and above the nominal value."""
    if not isinstance(tolerance, str):
        return tolerance, tolerance
    text = re.sub(r"^(±|\+\s*/?\s*-)\s*", "", plain_text(tolerance).strip().strip(QUOTES).strip())
    found = _TWO_SIDED.fullmatch(text)
    if found and found[1] != found[3]:
        if found[2].endswith("%") != found[4].endswith("%") and "0" not in (found[2], found[4]):
            raise ModelError(f"'{tolerance}' has % on one side only; write it on both or neither")
        return (found[2], found[4]) if found[1] == "-" else (found[4], found[2])
    if text.startswith("+"):
        raise ModelError(f'\'{tolerance}\' gives one side only; write "+10%/-0%" or "±10%"')
    return text, text


def _focal(rows: Any, constants: Constants) -> Focal:
    if not isinstance(rows, list | tuple) or not 0 < len(rows) <= limits.FOCAL_ELEMENTS:
        raise ModelError(f"give 1 to {limits.FOCAL_ELEMENTS} elements: [[lo, hi, mass], ...]")
    elements = []
    for number, row in enumerate(rows, 1):
        with located(f"element {number}"):
            if not isinstance(row, list | tuple) or len(row) != 3:
                raise ModelError(f"'{brief(row)}' is not of the form [lo, hi, mass]")
            mass = exact(repr(row[2]) if type(row[2]) is float else row[2], constants)
            if mass.op != "const" or mass.value < 0:
                raise ModelError("its mass must be a decimal or a fraction, and not negative")
            if mass.value:
                elements.append((*exact_pair(row[:2], constants), mass.value))
    if (whole := sum(mass for _, _, mass in elements)) != 1:
        raise ModelError(
            f"the masses sum to {float(whole)!r}, not exactly 1; correct them, writing thirds and "
            'the like as "1/3"'
        )
    return Focal(tuple(sorted(elements, key=lambda row: sum(map(balls.nearest, row[:2])))))


def _from_scipy(frozen: Any) -> dict[str, Any]:
    """A scipy.stats frozen law, as the keys of a model file."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, frozen.args)) | frozen.kwds
    p = {key: exact(value) for key, value in given.items()}
    loc, scale, name = p["loc"], p["scale"], frozen.dist.name
    span, one = [loc, loc + scale], ONE
    a, b, c, s = (p.get(key, one) for key in "abcs")
    shifted: dict[str, dict[str, Any]] = {
        "norm": {"dist": "normal", "mean": loc, "sd": scale},
        "truncnorm": {"dist": "normal", "mean": loc, "sd": scale}
        | {"range": [loc + a * scale, loc + b * scale]},
        "uniform": {"dist": "uniform", "range": span},
        "gumbel_r": {"dist": "gumbel", "loc": loc, "scale": scale},
        "triang": {"dist": "triangular", "mode": loc + c * scale, "range": span},
        "beta": {"dist": "beta", "a": a, "b": b, "range": span},
    }
    unshifted: dict[str, dict[str, Any]] = {
        "lognorm": {"dist": "lognormal", "mu": apply("log", scale), "sigma": s},
        "expon": {"dist": "exponential", "rate": constant(1) / scale},
        "weibull_min": {"dist": "weibull", "shape": c, "scale": scale},
        "gamma": {"dist": "gamma", "shape": a, "scale": scale},
    }
    if name in unshifted and loc is not ZERO:
        raise ModelError(f"scipy's {name} must have loc = 0; add the shift in the formula")
    laws = shifted | unshifted
    return laws[tables.choice(name, laws, "scipy law")]
