"""Documents as plain text."""

from __future__ import annotations

import textwrap

from rigorqmu.report.document import Document, Table

_MOST_ROWS = 30
_WIDTH = 100


def printable(text: str) -> str:
    """Users' text without control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in text)


def _wrapped(text: str, first: str = "", rest: str = "") -> str:
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_on_hyphens=False,
    )


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _table(table: Table) -> str:
    rows = [
        [printable(cell) for cell in row]
        for row in (table.columns, *table.rows[:_MOST_ROWS])
        if row
    ]
    lines = [printable(table.title), *_aligned(rows)]
    if len(table.rows) > _MOST_ROWS:
        lines.append(f"  ... and {len(table.rows) - _MOST_ROWS} more; --json lists them all")
    return "\n".join(lines + ([_wrapped(table.note, "  ", "  ")] if table.note else []))


def to_text(document: Document) -> str:
    facts = [[printable(name), printable(value)] for name, value in document.facts]
    if document.proof:
        facts.append(["Proof", printable("{} (SHA-256 {})".format(*document.proof))])
    blocks = [printable(document.title), _wrapped(document.headline), "\n".join(_aligned(facts))]
    blocks += [_table(table) for table in document.tables if not table.is_detail]
    for title, lines in (("Assuming", document.assumptions), ("Warnings", document.warnings)):
        shown = [_wrapped(line, "  - ", "    ") for line in lines[:_MOST_ROWS]]
        if len(lines) > _MOST_ROWS:
            shown.append(f"  ... and {len(lines) - _MOST_ROWS} more; --json lists them all")
        blocks.append("\n".join([title, *shown]) if lines else "")
    return "\n\n".join(filter(None, [*blocks, _wrapped(document.stopped)]))
