"""The entry to the checker: each kind of claim, checked and then put into words."""

from __future__ import annotations

import importlib
import json
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import flint

from rigorqmu.checker import enclosure, intervals
from rigorqmu.checker.convolution import check_convolution
from rigorqmu.checker.data import CLOCK, Rejected, number, outward, require
from rigorqmu.checker.formulas import Node, make, names_in, node_of, read_nodes, text
from rigorqmu.checker.geometry import check_margin, check_sets
from rigorqmu.checker.intervals import INF, I, call
from rigorqmu.checker.laws import constant
from rigorqmu.checker.mcdiarmid import check_mcdiarmid
from rigorqmu.checker.networks import Library, Network
from rigorqmu.checker.paving import check_coupling, check_paving
from rigorqmu.checker.responses import Response
from rigorqmu.checker.statement import Statement

FORMAT, VERSION = "rigorqmu-proof", 1
MOST_BYTES = 32 << 20
_ANY_CONDITION = {
    "paving": check_paving,
    "coupling": check_coupling,
    "convolution": check_convolution,
}
_MALFORMED = (
    ArithmeticError,
    AttributeError,
    LookupError,
    MemoryError,
    RecursionError,
    TypeError,
    ValueError,
)
_LOCK = threading.Lock()  # the arithmetic and its precision are global


def _claimed(written: dict[str, Any]) -> I:
    return I.of(number(written["lower"]), number(written["upper"]))


def _within(found: I, written: dict[str, Any], what: str) -> str:
    """Check that the claimed bounds contain those found, and put them into words."""
    wanted, words = (
        _claimed(written),
        f"{what} lies in {outward(written['lower'], written['upper'])}",
    )
    is_within = wanted.lo <= found.lo and found.hi <= wanted.hi
    require(
        is_within, f"it claims that {words}, but its evidence gives only {outward(*found.floats())}"
    )
    return words[0].upper() + words[1:] + "."


def _probability(statement: Statement, condition: Node | None, claim: dict[str, Any]) -> I:
    """That `condition` fails; None stands for the requirements."""
    found, wanted = I.of(0, 1), _claimed(claim)
    require(len(claim["parts"]) <= 2, "there are too many parts")
    aims = [wanted] if len(claim["parts"]) < 2 else [I(wanted.lo, found.hi), I(found.lo, wanted.hi)]
    for part, aim in zip(claim["parts"], aims if wanted.lo > 0 or wanted.hi < 1 else ()):
        if part["method"] in _ANY_CONDITION:
            own = _ANY_CONDITION[part["method"]](
                statement, condition or statement.condition(), part, aim
            )
        else:
            require(
                condition is None
                and part["method"] in ("mcdiarmid", "maximal-sets", "subdivision"),
                "a method is unknown",
            )
            own = (check_mcdiarmid if part["method"] == "mcdiarmid" else check_sets)(
                statement, part
            )
        found = found.meet(own)
    statement.notes.append(
        f"The inputs {'are independent' if statement.independent else 'may depend in any way'}."
    )
    return found


def _certify(statement: Statement, claim: dict[str, Any]) -> list[str]:
    words = [_within(_probability(statement, None, claim), claim, "the failure probability")]
    if (target := statement.target) is not None:
        verdict = (
            "certified"
            if number(claim["upper"]) <= target
            else "refuted"
            if number(claim["lower"]) > target
            else "undecided"
        )
        words.append(f"Against the limit of {text(node_of(target))}, the system is {verdict}.")
    return words


def _cdf(statement: Statement, claim: dict[str, Any]) -> list[str]:
    output, words = statement.composed(node_of(str(claim["output"]))), []
    for point in claim["points"]:
        constant(y := read_nodes(point["at"])[-1])
        found = _probability(statement, make("lt", y, output), point)
        words.append(_within(found, point, f"the probability that {claim['output']} <= {text(y)}"))
    return words


def _response(statement: Statement, name: str, facts: dict[str, Any]) -> tuple[Response, list[str]]:
    formula = statement.composed(node_of(name))
    names = [key for key in statement.inputs if key in set(names_in(formula))]
    return Response(
        Response.numbered(formula, names), list(map(statement.declared_ends, names)), facts, name
    ), names


def _range(statement: Statement, claim: dict[str, Any]) -> list[str]:
    response, names = _response(statement, name := str(claim["output"]), claim["facts"])
    at = [
        I(-INF, INF) if (p := claim[key]) is None else response.at([p[k] for k in names])
        for key in ("argmin", "argmax")
    ]
    words = [
        _within(I(response.range.lo, at[0].hi), claim["min"], f"the least value of {name}"),
        _within(I(at[1].lo, response.range.hi), claim["max"], f"the greatest value of {name}"),
    ]
    for key, direction in claim["monotone"].items():
        sign = {"increasing": 1, "decreasing": -1}[direction]
        require(
            response.direction(names.index(key)) == sign,
            f"{name} is not shown {direction} in {key}",
        )
        words.append(f"{name} never {'falls' if sign > 0 else 'rises'} as {key} grows.")
    if not response.is_defined:
        statement.notes.append(f"Only points at which {name} is defined count.")
    return words


def _diameter(statement: Statement, claim: dict[str, Any]) -> list[str]:
    name, library, sizes = str(claim["output"]), Library(claim["responses"]), dict[str, I]()
    for rows in claim["networks"]:
        signal = (network := Network(statement, library, statement.declared_ends, rows))[name]
        for key, change in signal.changes.items():
            found = I((abs(signal.slopes[key]) * network.widths[key]).lo, abs(change).hi)
            sizes[key] = sizes.get(key, found).meet(found)
    if claim["witnesses"]:
        response, names = _response(statement, name, {})
        for key, (first, second) in claim["witnesses"].items():
            require(
                all(first[k] == second[k] for k in names if k != key),
                "a witness pair differs in two inputs",
            )
            gap = abs(
                response.at([first[k] for k in names]) - response.at([second[k] for k in names])
            )
            sizes[key] = I(max(gap.lo, sizes[key].lo), sizes[key].hi)
    require(claim["networks"], "there is no evidence")
    whole = call("sqrt", sum((call("sqr", size) for size in sizes.values()), I.of(0)))
    words = [_within(whole, claim["diameter"], f"the diameter of {name}")]
    return words + [
        _within(sizes[k], b, f"its subdiameter for {k}") for k, b in claim["subdiameters"].items()
    ]


_KINDS: dict[str, Callable[[Statement, dict[str, Any]], list[str]]] = {
    "certify": _certify,
    "cdf": _cdf,
    "range": _range,
    "diameter": _diameter,
    "margin": check_margin,
}


@dataclass(frozen=True)
class Established:
    claims: list[str]
    assumptions: list[str]
    title: str
    model: list[str]  # in words
    stated_model: Any  # as the proof writes it


def check(content: bytes, arithmetic: str = "arb", seconds: float = INF) -> Established:
    """Return what the proof establishes, or raise Rejected with the reason."""
    require(len(content) <= MOST_BYTES, f"the file is larger than {MOST_BYTES >> 20} MiB")
    try:
        proof = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise Rejected(f"the file is cut short, damaged or nested too deeply ({error})") from None
    require(
        isinstance(proof, dict) and proof.get("format") == FORMAT,
        "the file is not a rigorqmu proof",
    )
    require(proof.get("version") == VERSION, f"this checker reads format version {VERSION} only")
    with _LOCK, flint.ctx.workprec(96):
        if arithmetic == "pyinterval":
            intervals.Ball = importlib.import_module("rigorqmu.checker.adapter").Ball
        try:
            CLOCK.deadline = time.monotonic() + seconds
            statement = Statement(proof["model"])
            model = statement.describe()
            claims = _KINDS[proof["claim"]["kind"]](statement, proof["claim"])
        except _MALFORMED as error:
            raise Rejected(f"the proof is malformed ({repr(error)[:200]})") from error
        finally:
            intervals.Ball, CLOCK.deadline = flint.arb, INF
            enclosure.forget()
    require(claims, "it claims nothing")
    notes = list(dict.fromkeys(statement.notes))
    return Established(claims, notes, statement.title, model, proof["model"])
