"""Formulas as graphs: reading, substitution, text, and where they are defined."""

from __future__ import annotations

import math
import operator
import weakref
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from rigorqmu.checker.data import CLOCK, item, rational, require

_FUNCTIONS = "neg sqr abs sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh erf erfc"
# operation: the kinds of its arguments and of its result, n for a number and t for a truth value
_KINDS = {
    **dict.fromkeys(_FUNCTIONS.split(), "nn"),
    **dict.fromkeys(("add", "sub", "mul", "div", "pow", "powi", "min", "max", "atan2"), "nnn"),
    **{"lt": "nnt", "le": "nnt", "and": "ttt", "or": "ttt", "not": "tt", "select": "tnnn"},
    **{"pi": "n", "true": "t", "false": "t", "const": "n", "var": "n"},
}
_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "**", "powi": "**"}
_SIGNS |= {"lt": "<", "le": "<=", "and": "and", "or": "or"}
_EXACT: dict[str, Any] = {
    op: getattr(operator, op) for op in ("add", "sub", "mul", "neg", "abs", "lt", "le")
}
_EXACT |= {"min": min, "max": max, "sqr": lambda a: a * a, "div": lambda a, b: a / b if b else None}


class Node:
    """Equal formulas are one object. The operators drop zeros and ones, for derived formulas."""

    op: str
    args: tuple[Node, ...]
    value: Any

    def __add__(self, other: Any) -> Node:
        return (
            self if (b := node_of(other)) is ZERO else b if self is ZERO else make("add", self, b)
        )

    def __sub__(self, other: Any) -> Node:
        return (
            self if (b := node_of(other)) is ZERO else -b if self is ZERO else make("sub", self, b)
        )

    def __mul__(self, other: Any) -> Node:
        if ZERO in (self, b := node_of(other)):
            return ZERO
        return b if self is ONE else self if b is ONE else make("mul", self, b)

    def __truediv__(self, other: Any) -> Node:
        return self if self is ZERO else make("div", self, node_of(other))

    def __neg__(self) -> Node:
        return self.args[0] if self.op == "neg" else make("neg", self)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: Any) -> Node:
        return node_of(other) - self

    def __rtruediv__(self, other: Any) -> Node:
        return node_of(other) / self


_NODES: weakref.WeakValueDictionary[Any, Node] = weakref.WeakValueDictionary()


def _node(op: str, args: tuple[Node, ...] = (), value: Any = None) -> Node:
    if (node := _NODES.get((op, args, value))) is None:
        CLOCK.check()
        node = _NODES[op, args, value] = Node()
        node.op, node.args, node.value = op, args, value
    return node


def node_of(value: Any) -> Node:
    """A node, a variable's name or an exact number, as a node."""
    if isinstance(value, Node | str):
        return value if isinstance(value, Node) else _node("var", value=value)
    exact = Fraction(value)
    require(max(abs(exact.numerator), exact.denominator) < 1 << 14_001, "a constant is too large")
    return _node("const", value=exact)


ZERO, ONE, TRUE, FALSE = node_of(0), node_of(1), _node("true"), _node("false")


def make(op: str, *args: Node) -> Node:
    """Exact constants are folded; nothing else is simplified, so no domain condition is lost."""
    if args and all(arg.op == "const" for arg in args):
        x = args[0].value
        if (
            op == "sqrt"
            and (root := Fraction(math.isqrt(abs(x.numerator)), math.isqrt(x.denominator))) ** 2
            == x
        ):
            return node_of(root)
        if (
            op == "powi"
            and max(abs(x.numerator), x.denominator).bit_length() * args[1].value < 28_000
        ):
            return node_of(x ** int(args[1].value))
        if op in _EXACT and (exact := _EXACT[op](*(arg.value for arg in args))) is not None:
            return (TRUE if exact else FALSE) if isinstance(exact, bool) else node_of(exact)
    if op == "select" and args[0] in (TRUE, FALSE):
        return args[1] if args[0] is TRUE else args[2]
    return _node(op, args)


def power(base: Node, exponent: Node) -> Node:
    """A whole constant exponent allows any base."""
    if exponent.op != "const" or (n := exponent.value).denominator > 2:
        return make("pow", base, exponent)
    require(abs(n) <= 20_000, "an exponent is too large")
    if n < 0:
        return make("div", ONE, power(base, node_of(-n)))
    if n.denominator == 2:
        return power(make("sqrt", base), node_of(n.numerator))
    return base if n == 1 else make("sqr", base) if n == 2 else make("powi", base, exponent)


def joined(op: str, parts: Iterable[Node]) -> Node:
    """A simplified "and" or "or"."""
    result, decisive = (TRUE, FALSE) if op == "and" else (FALSE, TRUE)
    for part in dict.fromkeys(parts):
        if part is decisive:
            return decisive
        if part.args:
            result = make(op, result, part) if result.args else part
    return result


def read_nodes(rows: list[list[Any]]) -> list[Node]:
    require(len(rows) <= 1_000_000, "there are too many formula nodes")
    nodes: list[Node] = []
    for op, *rest in rows:
        if op in ("const", "var"):
            nodes.append(node_of(rational(*rest) if op == "const" else str(*rest)))
            continue
        args = [item(nodes, k) for k in rest]
        require("".join(_KINDS[a.op][-1] for a in args) == _KINDS[op][:-1], f"'{op}' is misused")
        if op == "powi":
            require(args[1].op == "const" and args[1].value.denominator == 1, "'powi' is misused")
        nodes.append(power(*args) if op in ("pow", "powi") else make(op, *args))
    return nodes


def is_truth(node: Node) -> bool:
    return _KINDS[node.op][-1] == "t"


def walk(roots: Iterable[Node], closed: Any = ()) -> list[Node]:
    """The nodes under `roots`, each after its arguments, without looking inside `closed` ones."""
    order: dict[Node, None] = {}
    stack = list(roots)[::-1]
    while stack:
        waiting = [] if stack[-1] in closed else [a for a in stack[-1].args if a not in order]
        if waiting:
            stack += waiting[::-1]
        else:
            order[stack.pop()] = None
    return list(order)


def names_in(*roots: Node) -> list[str]:
    return [node.value for node in walk(roots) if node.op == "var"]


def operands(root: Node, op: str) -> list[Node]:
    others = {node for node in walk([root]) if node.op != op}
    return [node for node in walk([root], others) if node.op != op]


def substitute(root: Node, values: Mapping[Node, Node]) -> Node:
    new: dict[Node, Node] = {}
    for node in walk([root], values):
        if node in values or not node.args:
            new[node] = values.get(node, node)
        else:
            args = [new[arg] for arg in node.args]
            new[node] = power(*args) if node.op == "pow" else make(node.op, *args)
    return new[root]


def text(root: Node) -> str:
    """With brackets round every inner operation. A built-in constant is written as a call."""
    pieces, stack, size = list[str](), list[Node | str]([root]), 0
    while stack and size < 20_000:
        if isinstance(node := stack.pop(), str):
            pieces.append(node)
            size += len(node)
        elif node.op in ("const", "var"):
            short = (
                f"{float(node.value):.12g}"
                if node.op == "const" and abs(node.value) < 1e300
                else "0"
            )
            stack.append(
                node.value
                if node.op == "var"
                else short
                if Fraction(short) == node.value
                else f"({node.value})"
            )
        elif node.op in _SIGNS or node.op == "sqr":
            inner: list[Node | str] = [
                node.args[0],
                f" {_SIGNS.get(node.op, '**')} ",
                node.args[1] if node.args[1:] else "2",
            ]
            stack += (inner if node is root else ["(", *inner, ")"])[::-1]
        else:
            stack += [f"{node.op}(", *[p for arg in node.args for p in (", ", arg)][1:], ")"][::-1]
    return "".join(pieces) + (" ... (NOT SHOWN IN FULL: compare with --model)" if stack else "")


def asks(op: str, args: tuple[Node, ...]) -> Node:
    """What one operation asks of its arguments."""
    match op:
        case "div" | "tan":
            return make("lt", ZERO, make("abs", args[1] if op == "div" else make("cos", args[0])))
        case "sqrt" | "log" | "log10":
            return make("le" if op == "sqrt" else "lt", ZERO, args[0])
        case "asin" | "acos":
            return make("le", make("abs", args[0]), ONE)
        case "atan2":
            return joined("or", (make("lt", ZERO, make("abs", arg)) for arg in args))
        case "pow":
            at_zero = joined("and", [make("le", ZERO, args[0]), make("lt", ZERO, args[1])])
            return joined("or", [make("lt", ZERO, args[0]), at_zero])
    return TRUE


def defined(root: Node) -> Node:
    """The condition under which a formula is defined. In a choice, only the chosen piece counts."""
    found: dict[Node, Node] = {}
    for node in walk([root]):
        below = [found[arg] for arg in node.args[: 1 if node.op == "meet" else 3]]
        if node.op == "select":
            choice = node.args[0]
            below[1:] = (
                joined("or", [make("not", choice), below[1]]),
                joined("or", [choice, below[2]]),
            )
        found[node] = joined("and", [*below, asks(node.op, node.args)])
    return found[root]
