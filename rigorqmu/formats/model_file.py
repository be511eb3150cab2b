"""Model files."""

from __future__ import annotations

import os

from rigorqmu.errors import ModelError, located
from rigorqmu.formats.files import PathLike
from rigorqmu.formats.parts_list import read_parts
from rigorqmu.formats.toml import read_toml
from rigorqmu.model import tables
from rigorqmu.model.model import Model

_SECTIONS = (
    *("title", "max_failure_probability", "constants", "inputs", "outputs", "requirements"),
    *("subsystems", "tested", "assumptions"),
)


def load(path: PathLike) -> Model:
    """Read a model file. Anything wrong raises ModelError, naming the file and the key."""
    with located(os.fspath(path)):
        if os.fspath(path).lower().endswith(".xml"):
            raise ModelError("this looks like a fault tree; run 'rigorqmu reliability' on it")
        document, warnings = read_toml(path)
        if {"gates", "events"} & set(map(tables.word, document)):
            raise ModelError("this looks like a fault tree; run 'rigorqmu reliability' on it")
        sections = tables.keyed(document, _SECTIONS)
        if "inputs" not in sections:
            raise ModelError(
                "there is no [inputs] table; 'rigorqmu init' writes a model to start from"
            )
        if isinstance(parts := sections["inputs"], str):
            parts = os.path.join(os.path.dirname(path), parts)
            with located(f"inputs: {parts}"):
                sections["inputs"], more = read_parts(parts)
            warnings += more
        model = Model(**sections)
    model.source, model.warnings = os.fspath(path), tuple(warnings)
    return model
