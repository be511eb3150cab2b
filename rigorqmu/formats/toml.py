"""TOML documents, with decimals kept exact."""

from __future__ import annotations

import tomllib
from decimal import Decimal
from typing import Any

from rigorqmu.errors import ModelError
from rigorqmu.formats.files import PathLike, decode, read_bytes

FORMAT_VERSION = 1


def read_toml(path: PathLike) -> tuple[dict[str, Any], list[str]]:
    """The document without its `version` key, and warnings about how it was read."""
    text, warning = decode(read_bytes(path))
    try:
        document = tomllib.loads(text, parse_float=Decimal)
    except (ValueError, RecursionError) as error:
        raise ModelError(f"not valid TOML: {error}; correct that line") from None
    for key in [key for key in document if key.casefold() == "version"]:
        if document.pop(key) != FORMAT_VERSION:
            raise ModelError(
                f"version: this release reads format version {FORMAT_VERSION}; upgrade rigorqmu"
            )
    return document, [warning] if warning else []
