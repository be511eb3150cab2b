"""TOML documents, with decimals kept exact."""

from __future__ import annotations

import json
import re
import tomllib
from decimal import Decimal
from typing import Any

from rigorqmu import limits
from rigorqmu.errors import ModelError, brief
from rigorqmu.formats.files import PathLike, decode, read_bytes

FORMAT_VERSION = 1
# Comments and strings, which stay as they are, and then what may need mending outside them.
_PIECES = re.compile(
    r"""\#[^\n]*|"{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'
    |(?P<curly>[“”„"][^“”"\n]*+[“”"]|[‘’‚][^‘’\n]*+[‘’])
    |(?P<space>[^\S\n\t]|[\u200b\ufeff])
    |(?P<word>[\w−–+-]++)""",
    re.VERBOSE,
)


def read_toml(path: PathLike) -> tuple[dict[str, Any], list[str]]:
    """The document without its `version` key, and warnings about how it was read."""
    text, warning = decode(read_bytes(path))
    try:
        document = _parsed(text)
    except RecursionError:
        raise ModelError("its tables and lists nest too deeply; flatten them") from None
    for key in [key for key in document if key.casefold() == "version"]:
        if document.pop(key) != FORMAT_VERSION:
            raise ModelError(
                f"version: this release reads format version {FORMAT_VERSION}; upgrade rigorqmu"
            )
    return document, [warning] if warning else []


def _parsed(text: str) -> dict[str, Any]:
    if _is_too_dotted(text):
        raise RecursionError
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError):
        text = _PIECES.sub(_mended, text)
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError) as error:
        found = re.search(r"line (\d+)", str(error))
        lines = text.split("\n")
        line = lines[min(int(found[1]), len(lines)) - 1] if found else lines[-1]
        raise ModelError(
            f"not valid TOML: {brief(error, 120)}, in '{brief(line.strip(), 100)}'; check that "
            f"text and "
            'values such as "4.7k" or "5%" are in quotes, and that decimals have a point'
        ) from None


def _is_too_dotted(text: str) -> bool:
    """tomllib takes quadratic time and memory on a key such as a.b.c..."""
    bare = _PIECES.sub("", text)
    return any(part.count(".") > limits.NESTING for part in re.split(r"[\n=,]", bare))


def _mended(piece: re.Match[str]) -> str:
    """What a word processor or a keyboard makes of TOML, where the meaning is beyond doubt."""
    if piece["curly"]:
        return json.dumps(piece["curly"][1:-1], ensure_ascii=False)
    if piece["word"]:
        word = piece["word"].replace("−", "-").replace("–", "-")
        return word if word.isascii() else json.dumps(word, ensure_ascii=False)
    return " " if piece["space"] else piece[0]
