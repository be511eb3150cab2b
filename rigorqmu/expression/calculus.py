"""Derivatives and differences of graphs. Nothing is expanded, so sizes grow only in proportion.

At a kink, a derivative encloses the slopes on both sides; across a jump it is the whole line.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from rigorqmu.expression.graph import (
    HALF,
    MINUS_ONE,
    ONE,
    PI,
    ZERO,
    Node,
    all_of,
    apply,
    constant,
    variable,
    walk,
)


def _sqr(node: Node) -> Node:
    return apply("sqr", node)


def _whole_power(node: Node, n: int) -> Node:
    return ONE if n <= 0 else node if n == 1 else apply("powi", node, constant(n))


def _bell(a: Node) -> Node:
    return 2 / apply("sqrt", PI) * apply("exp", -_sqr(a))


def partials(op: str, args: Sequence[Node], value: Node) -> list[Node]:
    """The derivatives of `value` = op(args) by each argument."""
    a, b = args[0], args[-1]
    match op:
        case "add":
            return [ONE, ONE]
        case "sub":
            return [ONE, MINUS_ONE]
        case "mul":
            return [b, a]
        case "div":
            return [1 / b, -(value / b)]
        case "neg" | "not":
            return [MINUS_ONE]
        case "meet":
            return [ONE, ZERO]
        case "abs":
            return [2 * apply("step", ZERO, a) - 1]
        case "min" | "max":
            share = apply("step", a, b)
            return [share, 1 - share] if op == "min" else [1 - share, share]
        case "select":
            return [apply("jump", a), a, 1 - a]
        case "lt" | "le" | "and" | "or" | "step":
            return [apply("jump", value)] * 2
        case "jump":
            return [value]
        case "powi":
            return [b * _whole_power(a, int(b.value) - 1), ZERO]
        case "pow":
            return [b * apply("pow", a, b - 1), value * apply("log", a)]
        case "atan2":  # a box that touches the negative x axis may cross the cut
            at_cut = all_of([apply("le", b, ZERO), apply("le", apply("abs", a), ZERO)])
            jump, radius = apply("jump", at_cut), _sqr(a) + _sqr(b)
            return [b / radius + jump, -a / radius]
    return [_slope(op, a, value)]


def _slope(op: str, a: Node, value: Node) -> Node:
    match op:
        case "sqr":
            return 2 * a
        case "sqrt":
            return HALF / value
        case "exp":
            return value
        case "log":
            return 1 / a
        case "log10":
            return 1 / a / apply("log", constant(10))
        case "sin":
            return apply("cos", a)
        case "cos":
            return -apply("sin", a)
        case "tan":
            return 1 + _sqr(value)
        case "asin" | "acos":
            return (1 if op == "asin" else -1) / apply("sqrt", 1 - _sqr(a))
        case "atan":
            return 1 / (1 + _sqr(a))
        case "sinh":
            return apply("cosh", a)
        case "cosh":
            return apply("sinh", a)
        case "tanh":
            return 1 - _sqr(value)
        case "erf":
            return _bell(a)
        case "erfc":
            return -_bell(a)
    raise AssertionError(op)


def half_curvature(op: str, args: Sequence[Node], value: Node) -> Node | None:
    """Half the second derivative by the first argument, for the smooth functions; else None."""
    a, b = args[0], args[-1]
    match op:
        case "sqr":
            return ONE
        case "powi":
            return b * (b - 1) / 2 * _whole_power(a, int(b.value) - 2)
        case "pow":
            return b * (b - 1) / 2 * apply("pow", a, b - 2)
        case "sqrt":
            return -1 / (8 * a * value)
        case "exp" | "sinh" | "cosh":
            return HALF * value
        case "sin" | "cos":
            return -HALF * value
        case "log" | "log10":
            return -_slope(op, a, value) / (2 * a)
        case "tan":
            return value * _slope(op, a, value)
        case "tanh":
            return -value * _slope(op, a, value)
        case "asin" | "acos":
            return HALF * a * _whole_power(_slope(op, a, value), 3)
        case "atan":
            return -a * _sqr(_slope(op, a, value))
        case "erf" | "erfc":
            return -a * _slope(op, a, value)
    return None


def gradient(root: Node, values: Mapping[Node, Node] | None = None) -> dict[str, Node]:
    """The derivative by every name, in one backward sweep; from `values` of the nodes, if given."""
    order = walk([root])
    varying: set[Node] = set()
    for node in order:
        if node.op == "var" or any(arg in varying for arg in node.args):
            varying.add(node)
    adjoints = {root: ONE}
    for node in reversed(order):
        adjoint = adjoints.get(node, ZERO)
        if node.args and adjoint is not ZERO:
            args = [values[arg] for arg in node.args] if values else node.args
            slopes = partials(node.op, args, values[node] if values else node)
            for arg, slope in zip(node.args, slopes):
                if arg in varying:
                    adjoints[arg] = adjoints.get(arg, ZERO) + adjoint * slope
    return {node.value: adjoints.get(node, ZERO) for node in order if node.op == "var"}


def derivative(root: Node, name: str) -> Node:
    """The derivative by one name, in one forward sweep."""
    slopes = {variable(name): ONE}
    for node in walk([root]):
        if any(arg in slopes for arg in node.args):
            terms = zip(partials(node.op, node.args, node), node.args)
            slopes[node] = sum((p * slopes[arg] for p, arg in terms if arg in slopes), ZERO)
    return slopes.get(root, ZERO)


def difference(root: Node, name: str, start: Node, stop: Node, step: Node) -> Node:
    """root(name = stop) - root(name = start), in a form where the two do not cancel.

    `step` is stop - start, written so that it too encloses well.
    """
    before, after, change = ({variable(name): node} for node in (start, stop, step))
    for node in walk([root]):
        if not any(arg in change for arg in node.args):
            continue
        old = [before.get(arg, arg) for arg in node.args]
        new = [after.get(arg, arg) for arg in node.args]
        moves = [change.get(arg, ZERO) for arg in node.args]
        before[node], after[node] = apply(node.op, *old), apply(node.op, *new)
        if node.op in ("add", "sub", "neg"):
            move = sum((p * m for p, m in zip(partials(node.op, old, node), moves)), ZERO)
        elif node.op == "mul":
            move = moves[0] * new[1] + old[0] * moves[1]
        elif node.op == "sqr":
            move = moves[0] * (old[0] + new[0])
        elif node.op == "div":
            move = (moves[0] - before[node] * moves[1]) / new[1]
        else:
            move = apply("sub", after[node], before[node])
            if node.op not in _WITH_GAPS:  # the mean-value theorem holds between the two
                spans = [p if p is q else apply("hull", p, q) for p, q in zip(old, new)]
                slopes = partials(node.op, spans, apply(node.op, *spans))
                move = apply("meet", move, sum((p * m for p, m in zip(slopes, moves)), ZERO))
            if node.op == "sqrt":  # where this is 0/0, the change is zero, which it encloses
                move = apply("meet", moves[0] / (before[node] + after[node]), move)
        change[node] = move
    return change.get(root, ZERO)


# Operations that can jump or be undefined between two arguments at which they are defined.
_WITH_GAPS = frozenset({"tan", "atan2", "select", "lt", "le", "and", "or", "not"})
