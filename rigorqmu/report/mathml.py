"""Formulas as MathML, which browsers typeset with no script and no network."""

from __future__ import annotations

import re
from html import escape

from rigorqmu.expression.graph import UNDEFINED, Node, walk
from rigorqmu.expression.printer import number_text, to_text

_MOST_NODES = 150  # a longer formula would not fit a line, so it is shown as text
_ATOM = 9
# operation: its sign, its precedence, and the precedence that its right side needs
_INFIX = {
    "or": ("<mtext>&#x2002;or&#x2002;</mtext>", 1, 1),
    "and": ("<mtext>&#x2002;and&#x2002;</mtext>", 2, 2),
    "lt": ("<mo>&lt;</mo>", 4, 5),
    "le": ("<mo>≤</mo>", 4, 5),
    "add": ("<mo>+</mo>", 5, 5),
    "sub": ("<mo>−</mo>", 5, 6),
    "mul": ("<mo>⋅</mo>", 6, 6),
}


def _fenced(inner: str, left: str = "(", right: str = ")") -> str:
    return f"<mrow><mo>{left}</mo>{inner}<mo>{right}</mo></mrow>"


def name_markup(name: str) -> str:
    found = re.fullmatch(r"([^\W\d_]+)(?:_(\w+)|(\d+))", name)
    if not found:
        return f"<mi>{escape(name)}</mi>"
    return f"<msub><mi>{escape(found[1])}</mi><mtext>{escape(found[2] or found[3])}</mtext></msub>"


def to_mathml(root: Node, name: str | None = None) -> str:
    """The formula, after `name =` if a name is given."""
    markup: dict[Node, tuple[str, int, int]] = {}  # with its precedence and its size

    def part(node: Node, needed: int = 0) -> str:
        inner, precedence, _ = markup[node]
        return f"<mrow>{inner}</mrow>" if precedence >= needed else _fenced(inner)

    for node in walk([root]):
        op, args, precedence = node.op, node.args, _ATOM
        size = 1 + sum(markup[arg][2] for arg in args)
        if size > _MOST_NODES:
            text = (f"{name} = " if name else "") + to_text(root, length=20_000)
            return f"<code>{escape(text)}</code>"
        if op == "var":
            inner = name_markup(node.value)
        elif op == "const":
            inner, precedence = (
                f"<mn>{number_text(node.value)}</mn>",
                5 if node.value < 0 else 8 + ("/" not in number_text(node.value)),
            )
        elif not args or node is UNDEFINED:
            inner = f"<mi>{'π' if op == 'pi' else 'undefined' if args else op}</mi>"
        elif op in _INFIX:
            sign, precedence, right = _INFIX[op]
            inner = part(args[0], precedence) + sign + part(args[1], right)
        elif op in ("neg", "not"):
            precedence = 5 if op == "neg" else 3
            inner = ("<mo>−</mo>" if op == "neg" else "<mtext>not&#x2002;</mtext>") + part(
                args[0], 6
            )
        elif op == "div":
            inner, precedence = f"<mfrac>{part(args[0])}{part(args[1])}</mfrac>", 8
        elif op in ("sqr", "powi", "pow"):
            exponent = "<mn>2</mn>" if op == "sqr" else part(args[1])
            inner, precedence = f"<msup>{part(args[0], _ATOM)}{exponent}</msup>", 8
        elif op in ("sqrt", "abs"):
            inner = (
                f"<msqrt>{part(args[0])}</msqrt>"
                if op == "sqrt"
                else _fenced(part(args[0]), "|", "|")
            )
        elif op == "select":
            rows = (
                (args[1], "<mtext>if&#x2002;</mtext>" + part(args[0])),
                (args[2], "<mtext>otherwise</mtext>"),
            )
            cells = "".join(
                f"<mtr><mtd>{part(value)}</mtd><mtd>{when}</mtd></mtr>" for value, when in rows
            )
            inner = _fenced(f"<mtable>{cells}</mtable>", "{", "")
        else:
            inner = f"<mi>{op}</mi>" + _fenced("<mo>,</mo>".join(map(part, args)))
        markup[node] = inner, precedence, size
    head = f"{name_markup(name)}<mo>=</mo>" if name else ""
    return f'<math displaystyle="true">{head}{part(root)}</math>'
