"""The rules of differentiation, for formulas and for intervals alike: `f` applies an operation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from rigorqmu.checker.formulas import ONE, ZERO, Node, make, node_of, walk

Apply = Callable[..., Any]


def partials(op: str, args: Sequence[Any], v: Any, f: Apply, one: Any) -> list[Any]:
    """The slopes of v = op(args) in each argument; both sides' at a kink, unbounded at a jump."""
    a, b = args[0], args[-1]
    zero = None if op in ("add", "sub", "mul", "div") else one - one
    match op:
        case "add" | "sub" | "meet":
            return [one, one if op == "add" else -one if op == "sub" else zero]
        case "neg" | "not":
            return [-one]
        case "mul" | "div":
            return [b, a] if op == "mul" else [1 / b, -(v / b)]
        case "abs":
            return [2 * f("step", zero, a) - 1]
        case "min" | "max":
            return [f("step", a, b), 1 - f("step", a, b)][:: 1 if op == "min" else -1]
        case "select":
            return [f("jump", a), a, 1 - a]
        case "lt" | "le" | "and" | "or" | "step" | "jump":
            return [v if op == "jump" else f("jump", v)] * len(args)
        case "powi":
            return [b * f("powi", a, f("max", b - 1, zero)), zero]
        case "pow":
            return [b * f("pow", a, b - 1), v * f("log", a)]
        case "atan2":
            at_cut = f("and", f("le", b, zero), f("le", f("abs", a), zero))
            radius = f("sqr", a) + f("sqr", b)
            return [b / radius + f("jump", at_cut), -a / radius]
        case "sqr" | "sqrt" | "exp":
            return [2 * a if op == "sqr" else 0.5 / v if op == "sqrt" else v]
        case "log" | "log10":
            return [1 / a if op == "log" else 1 / a / f("log", 10 * one)]
        case "sin" | "cos":
            return [f("cos", a) if op == "sin" else -f("sin", a)]
        case "sinh" | "cosh":
            return [f("cosh" if op == "sinh" else "sinh", a)]
        case "tan" | "tanh":
            return [1 + f("sqr", v) if op == "tan" else 1 - f("sqr", v)]
        case "asin" | "acos":
            return [(1 if op == "asin" else -1) / f("sqrt", 1 - f("sqr", a))]
        case "atan":
            return [1 / (1 + f("sqr", a))]
    assert op in ("erf", "erfc")
    return [(2 if op == "erf" else -2) / f("sqrt", f("pi")) * f("exp", -f("sqr", a))]


def half_curvature(op: str, args: Sequence[Any], v: Any, f: Apply, one: Any) -> Any:
    """Half the second derivative of a smooth function in its first argument; else None."""
    a, b = args[0], args[-1]
    match op:
        case "sqr":
            return one
        case "powi" | "pow":
            return b * (b - 1) / 2 * f(op, a, b - 2 if op == "pow" else f("max", b - 2, one - one))
        case "sqrt":
            return -1 / (8 * a * v)
        case "exp" | "sinh" | "cosh" | "sin" | "cos":
            return v * (-0.5 if op in ("sin", "cos") else 0.5)
        case "log" | "log10" | "tan" | "tanh" | "asin" | "acos" | "atan" | "erf" | "erfc":
            (slope,) = partials(op, args, v, f, one)
            if op in ("asin", "acos", "atan"):
                return -a * f("sqr", slope) if op == "atan" else a / 2 * f("powi", slope, 3 * one)
            return slope * (
                v if op == "tan" else -v if op == "tanh" else -a if "erf" in op else -0.5 / a
            )
    return None


def derivative(root: Node, name: str) -> Node:
    slopes = {node_of(name): ONE}
    for node in walk([root]):
        if any(arg in slopes for arg in node.args):
            terms = zip(partials(node.op, node.args, node, make, ONE), node.args)
            slopes[node] = sum((p * slopes[arg] for p, arg in terms if arg in slopes), ZERO)
    return slopes.get(root, ZERO)


def difference(root: Node, name: str, start: Node, stop: Node, step: Node) -> Node:
    """root(stop) - root(start), where step = stop - start, by identities that do not cancel."""
    before, after, change = ({node_of(name): node} for node in (start, stop, step))
    for node in walk([root]):
        if any(arg in change for arg in node.args):
            old, new = ([side.get(arg, arg) for arg in node.args] for side in (before, after))
            moves = [change.get(arg, ZERO) for arg in node.args]
            before[node], after[node] = make(node.op, *old), make(node.op, *new)
            move = make("sub", after[node], before[node])
            if node.op in ("add", "sub", "neg"):
                move = (
                    -moves[0]
                    if node.op == "neg"
                    else moves[0] + moves[1]
                    if node.op == "add"
                    else moves[0] - moves[1]
                )
            elif node.op in ("mul", "sqr"):
                move = (
                    moves[0] * (old[0] + new[0])
                    if node.op == "sqr"
                    else moves[0] * new[1] + old[0] * moves[1]
                )
            elif node.op == "div":
                move = (moves[0] - before[node] * moves[1]) / new[1]
            elif node.op not in ("tan", "atan2", "select", "lt", "le", "and", "or", "not"):
                spans = [p if p is q else make("hull", p, q) for p, q in zip(old, new)]
                slopes = partials(node.op, spans, make(node.op, *spans), make, ONE)
                move = make("meet", move, sum((p * m for p, m in zip(slopes, moves)), ZERO))
                if node.op == "sqrt":  # where this is 0/0, the change is zero, which it encloses
                    move = make("meet", moves[0] / (before[node] + after[node]), move)
            change[node] = move
    return change.get(root, ZERO)
