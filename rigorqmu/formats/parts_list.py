"""Parts lists as spreadsheets save them: one input a row."""

from __future__ import annotations

import csv
import io
import re
from typing import Any

from rigorqmu.errors import ModelError, brief, located
from rigorqmu.expression.numbers import QUOTES
from rigorqmu.expression.parser import plain_text
from rigorqmu.formats.files import PathLike, decode, read_bytes
from rigorqmu.model import tables

_COLUMNS = {
    "name": ("name", "part", "reference", "ref", "designator", "refdes"),
    "nominal": ("nominal", "nominal_value", "value"),
    "tolerance": ("tolerance", "tol"),
    "dist": ("law", "dist", "distribution"),
    "unit": ("unit", "units"),
}
# Keys of a model file that would change an input if they were read, so they must not be skipped.
_UNREAD = ("mean", "sd", "sigma", "range", "min", "max", "mode", "lower", "upper")
_HEADER_WITHIN = 50  # rows
_GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![\d.,])")


def read_parts(path: PathLike) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """The inputs as a model file would give them, and warnings."""
    text, warning = decode(read_bytes(path))
    delimiter, rows, start, columns = _find_header(text)
    header = rows[start]
    in_percent = "tolerance" in columns and "%" in header[columns["tolerance"]]
    parts = [
        (k, row) for k, row in enumerate(rows[start + 1 :], start + 2) if any(map(str.strip, row))
    ]
    parts = [(k, row) for k, row in parts if row != header and not row[0].startswith("#")]
    numeric = [columns[key] for key in ("nominal", "tolerance") if key in columns]
    mark = _decimal_mark([row[k] for _, row in parts for k in numeric if k < len(row)], delimiter)
    inputs: dict[str, dict[str, Any]] = {}
    width = max(k for k, cell in enumerate(header) if cell.strip()) + 1
    for number, row in parts:
        with located(f"row {number}"):
            if len(row) > len(header) and any(map(str.strip, row[width:])):
                raise ModelError(
                    "it has more cells than the header; put quotes round values that hold a comma"
                )
            cells = {key: _cell(row[k]) if k < len(row) else "" for key, k in columns.items()}
            name, entry = cells.pop("name"), {key: cell for key, cell in cells.items() if cell}
            if not name or "nominal" not in entry:
                raise ModelError(
                    f"'{brief(delimiter.join(row))}' lacks a name or a nominal value; complete "
                    f"or remove it"
                )
            if "tolerance" not in entry:
                raise ModelError(f"{name} has no tolerance; give one, or 0 for an exact value")
            if name in inputs:
                raise ModelError(f"'{name}' is listed twice; rename or remove one")
            for key in ("nominal", "tolerance"):
                entry[key] = _with_point(entry[key], mark)
            if in_percent and "%" not in entry["tolerance"]:
                entry["tolerance"] = re.sub(r"[\d.]+", r"\g<0>%", entry["tolerance"])
            if tables.word(entry.get("dist", "")) in ("range", "none", "unknown"):
                del entry["dist"]
            inputs[name] = entry
    warnings = [f"{path}: {warning}"] if warning else []
    if unread := [
        cell.strip() for k, cell in enumerate(header) if cell.strip() and k not in columns.values()
    ]:
        warnings.append(f"{path}: these columns were not used: {', '.join(unread)}.")
    return inputs, warnings


def _cell(text: str) -> str:
    """Without the marks by which spreadsheets keep a cell as text."""
    return re.sub(r'^=(?=")', "", text.strip()).strip(QUOTES).strip()


def _find_header(text: str) -> tuple[str, list[list[str]], int, dict[str, int]]:
    for delimiter in ";\t,|":
        try:
            rows = list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            continue
        for number, row in enumerate(rows[:_HEADER_WITHIN]):
            words = [
                re.sub(r"[\W_]*%.*|^[#\W]+|[:*]+$", "", cell.strip().casefold()) for cell in row
            ]
            words = [re.sub(r"[\s_-]+", "_", word.strip(QUOTES + " ")) for word in words]
            columns = {
                key: next((words.index(w) for w in names if w in words), -1)
                for key, names in _COLUMNS.items()
            }
            if min(columns["name"], columns["nominal"]) >= 0:
                columns = {key: place for key, place in columns.items() if place >= 0}
                _check_header(words, columns, number + 1)
                return delimiter, rows, number, columns
    raise ModelError(
        "no header row was found; give one with the columns name, nominal, tolerance and law"
    )


def _check_header(words: list[str], columns: dict[str, int], number: int) -> None:
    with located(f"row {number}"):
        if twice := [words[k] for k in columns.values() if words.count(words[k]) > 1]:
            raise ModelError(f"the column '{twice[0]}' stands twice; remove one")
        if unread := [word for word in words if word in _UNREAD]:
            raise ModelError(
                f"a parts list cannot give '{unread[0]}'; use a tolerance, or an [inputs] table"
            )
        if "tolerance" not in columns:
            raise ModelError("there is no column 'tolerance'; add it")


def _decimal_mark(cells: list[str], delimiter: str) -> str | None:
    """The mark that the file's numbers show to be decimal; None if they leave it open."""
    telling = _GROUPED.sub("", " ".join(cells))
    marks = [mark for mark in ".," if re.search(rf"\d\{mark}\d", telling)]
    if len(marks) == 2:
        raise ModelError(
            "its numbers have both points and commas; use one decimal mark, and no thousands "
            "separator"
        )
    return marks[0] if marks else "." if delimiter == "," else None


def _with_point(cell: str, mark: str | None) -> str:
    text = plain_text(cell)
    for grouped in _GROUPED.findall(text):
        if mark is None or mark not in grouped:
            raise ModelError(
                f"'{cell}' may hold a thousands separator or a decimal mark; write "
                f"{re.sub('[.,]', '', grouped)} or {grouped}0"
            )
    return text.replace(",", ".") if mark == "," else text
