"""Where a formula is defined, as a true-or-false formula of its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from rigorqmu.expression.graph import (
    ONE,
    TRUE,
    ZERO,
    Node,
    all_of,
    any_of,
    apply,
    negation,
    walk,
)


def _is_nonzero(node: Node) -> Node:
    return apply("lt", ZERO, apply("abs", node))


def own_condition(op: str, args: Sequence[Node]) -> Node:
    """What one operation asks of its arguments."""
    match op:
        case "div":
            return _is_nonzero(args[1])
        case "sqrt":
            return apply("le", ZERO, args[0])
        case "log" | "log10":
            return apply("lt", ZERO, args[0])
        case "asin" | "acos":
            return apply("le", apply("abs", args[0]), ONE)
        case "tan":
            return _is_nonzero(apply("cos", args[0]))
        case "atan2":
            return any_of(map(_is_nonzero, args))
        case "pow":
            at_zero = all_of([apply("le", ZERO, args[0]), apply("lt", ZERO, args[1])])
            return any_of([apply("lt", ZERO, args[0]), at_zero])
    return TRUE


def node_condition(node: Node, args: Sequence[Node], conditions: Mapping[Node, Node]) -> Node:
    """Where `node` is defined, given its arguments' values and the `conditions` of each."""
    below = [conditions[arg] for arg in node.args]
    if node.op == "select" and below[1] is not below[2]:  # only the chosen piece matters
        then, otherwise = any_of([negation(args[0]), below[1]]), any_of([args[0], below[2]])
        return all_of([below[0], then, otherwise])
    if node.op == "meet":  # the second argument only restates the first
        return below[0]
    return all_of([*below, own_condition(node.op, args)])


def conditions_under(root: Node) -> dict[Node, Node]:
    """For each node under `root`, the condition under which it is defined."""
    conditions: dict[Node, Node] = {}
    for node in walk([root]):
        conditions[node] = node_condition(node, node.args, conditions)
    return conditions


def defined(root: Node) -> Node:
    return conditions_under(root)[root]
