"""`verify`: the independent checker, as a function like the others."""

from __future__ import annotations

import dataclasses
import hashlib
import importlib.util
import os
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rigorqmu.checker.claims import MOST_BYTES, check
from rigorqmu.checker.data import Rejected
from rigorqmu.errors import ModelError, located, suggestion
from rigorqmu.formats.files import PathLike, read_start
from rigorqmu.report.document import Document, Table
from rigorqmu.report.terminal import to_text

if TYPE_CHECKING:
    from rigorqmu.analyses.running import Source

_ARITHMETICS = ("arb", "pyinterval")


@dataclass(frozen=True, kw_only=True)
class VerifyResult:
    """It is no `Result`, so that checking a proof loads neither the kernel nor any method."""

    accepted: bool
    reason: str | None = None  # why it was rejected
    claims: tuple[str, ...] = ()  # what is established, in words
    title: str = ""
    model: tuple[str, ...] = ()  # what it is about, in words
    sha256: str
    arithmetic: str
    stopped_by: str = "complete"
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    seconds: float = dataclasses.field(default=0.0, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            k: list(v) if isinstance(v, tuple) else v for k, v in dataclasses.asdict(self).items()
        }

    def _exit_status(self) -> int:
        return 0 if self.accepted else 1

    def __str__(self) -> str:
        sections = (("It proves", self.claims), ("Of this model", self.model))
        return to_text(
            Document(
                title=self.title,
                headline="Accepted: the proof holds."
                if self.accepted
                else f"Rejected: {self.reason}.",
                facts=[("SHA-256", self.sha256)],
                tables=[
                    Table(title, [], [[line] for line in lines])
                    for title, lines in sections
                    if lines
                ],
                assumptions=self.assumptions,
                stopped=f"Checked with {self.arithmetic} in {self.seconds:.2g} s.",
            )
        )


def verify(
    proof: PathLike,
    *,
    model: Source | None = None,
    arithmetic: str = "arb",
    time_limit: float = 1800.0,
) -> VerifyResult:
    """Check a proof file. With `model`, it must also be about exactly that model."""
    arithmetic, start = arithmetic.lower(), time.monotonic()
    if arithmetic not in _ARITHMETICS:
        raise ModelError(
            f"unknown arithmetic '{arithmetic}'; {suggestion(arithmetic, _ARITHMETICS)}"
        )
    if arithmetic == "pyinterval" and not importlib.util.find_spec("interval"):
        raise ModelError(
            "pyinterval is not installed; install rigorqmu with its [pyinterval] extra"
        )
    with located(os.fspath(proof)):
        content = read_start(proof, MOST_BYTES + 1)
    expected = None if model is None else _stated(model)
    common: dict[str, Any] = {
        "sha256": hashlib.sha256(content).hexdigest(),
        "arithmetic": arithmetic,
    }
    try:
        found = check(content, arithmetic, time_limit)
        if expected is not None and (part := _difference(found.stated_model, expected)):
            raise Rejected(f"it is about another model: the two differ in their {part}")
    except Rejected as error:
        return VerifyResult(
            accepted=False, reason=str(error), seconds=time.monotonic() - start, **common
        )
    return VerifyResult(
        accepted=True,
        claims=tuple(found.claims),
        title=found.title,
        model=tuple(found.model),
        assumptions=tuple(found.assumptions),
        seconds=time.monotonic() - start,
        **common,
    )


def _stated(source: Source) -> dict[str, Any]:
    from rigorqmu.analyses.running import as_model
    from rigorqmu.formats.proof_file import stated_model

    return stated_model(as_model(source))


def _difference(first: dict[str, Any], second: dict[str, Any]) -> str | None:
    """The first part in which two stated models differ. Titles and the order of names may."""

    def resolved(model: dict[str, Any]) -> dict[str, Any]:
        digests: list[str] = []
        for op, *rest in model["nodes"]:
            parts = rest if op in ("const", "var") else [digests[k] for k in rest]
            digests.append(hashlib.sha256(repr([op, *parts]).encode()).hexdigest())

        def plain(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: plain(entry) for key, entry in value.items()}
            if isinstance(value, list):
                return [plain(entry) for entry in value]
            return digests[value] if type(value) is int and 0 <= value < len(digests) else value

        return {key: plain(model.get(key)) for key in second if key not in ("title", "nodes")}

    try:
        ours, theirs = resolved(first), resolved(second)
    except RecursionError:
        return "structure"
    return next((key for key in theirs if ours[key] != theirs[key]), None)
