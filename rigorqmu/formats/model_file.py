"""Model files."""

from __future__ import annotations

import os

from rigorqmu.errors import ModelError, located
from rigorqmu.formats.files import PathLike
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
        document, warnings = read_toml(path)
        sections = tables.keyed(document, _SECTIONS)
        if "inputs" not in sections:
            raise ModelError(
                "there is no [inputs] table; 'rigorqmu init' writes a model to start from"
            )
        model = Model(**sections)
    model.source, model.warnings = os.fspath(path), tuple(warnings)
    return model
