"""Formulas as text for messages and reports."""

from __future__ import annotations

import decimal
from collections.abc import Mapping
from fractions import Fraction

from rigorqmu.errors import brief
from rigorqmu.expression.graph import UNDEFINED, Node, walk

_ATOM = 9
# operation: its sign, its precedence, and the precedences that its two sides need
_INFIX = {
    "or": (" or ", 1, 1, 1),
    "and": (" and ", 2, 2, 2),
    "lt": (" < ", 4, 5, 5),
    "le": (" <= ", 4, 5, 5),
    "add": (" + ", 5, 5, 5),
    "sub": (" - ", 5, 5, 6),
    "mul": ("*", 6, 6, 6),
    "div": ("/", 6, 6, 7),
    "pow": ("**", 8, _ATOM, _ATOM),
    "powi": ("**", 8, _ATOM, _ATOM),
}


def number_text(value: Fraction) -> str:
    """A decimal where that is exact and short, else a short fraction, else some digits and dots."""
    for digits in (20, 8):
        context = decimal.Context(prec=digits, rounding=decimal.ROUND_DOWN)
        rounded = context.normalize(context.divide(value.numerator, value.denominator))
        written = format(rounded, "f" if -5 < rounded.adjusted() < 10 else "e")
        if Fraction(rounded) == value:
            return written
    if max(abs(value.numerator), value.denominator) < 10**7:
        return str(value)
    mantissa, mark, exponent = written.partition("e")
    return f"{mantissa}...{mark}{exponent}"


def to_text(root: Node, names: Mapping[Node, str] | None = None, length: int = 200) -> str:
    """The formula, with `names` in place of the nodes that have one, cut to about `length`."""
    named = {node: name for node, name in (names or {}).items() if node is not root and node.args}
    texts: dict[Node, tuple[str, int]] = {}

    def part(node: Node, needed: int) -> str:
        text, precedence = texts[node]
        return text if precedence >= needed else f"({text})"

    for node in walk([root], named):
        op, args, precedence = node.op, node.args, _ATOM
        if node in named:
            text = named[node]
        elif node is UNDEFINED:
            text = "undefined"
        elif op == "const":
            text = number_text(node.value)
            precedence = 5 if node.value < 0 else 6 if "/" in text else _ATOM
        elif not args:
            text = node.value or {"pi": "pi"}.get(op, op.title())
        elif op in _INFIX:
            sign, precedence, left, right = _INFIX[op]
            text = part(args[0], left) + sign + part(args[1], right)
        elif op in ("neg", "not"):
            precedence = 5 if op == "neg" else 3
            text = ("-" if op == "neg" else "not ") + part(args[0], precedence + 1)
        elif op == "sqr":
            text, precedence = part(args[0], _ATOM) + "**2", 8
        elif op == "select":
            condition, then, otherwise = (part(arg, 0) for arg in args)
            text = f"Piecewise(({then}, {condition}), ({otherwise}, True))"
        else:
            name = op.title() if op in ("min", "max", "abs") else op
            text = f"{name}({', '.join(part(arg, 0) for arg in args)})"
        texts[node] = brief(text, length), precedence
    return texts[root][0]
