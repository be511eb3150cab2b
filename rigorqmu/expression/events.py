"""Conditions in a normal form: "and" and "or" over atoms `g < 0` and `g <= 0`.

Min, Max, Abs and Piecewise are lifted out of comparisons, which leaves smooth atoms and lets
constants cancel exactly: Min(x, 0.1) < 0.1 becomes x - 0.1 < 0. The normal form agrees with the
condition wherever that is defined.
"""

from __future__ import annotations

from fractions import Fraction

from rigorqmu.expression.graph import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Node,
    all_of,
    any_of,
    apply,
    constant,
    walk,
)

Terms = dict[Node, Fraction]
_MOST_LIFTS = 48  # for one comparison
_CONNECTIVES = frozenset({"and", "or", "not"})


def _scaled_parts(node: Node) -> list[tuple[Node, Fraction]] | None:
    """The node as a sum of multiples of its arguments, if it is one."""
    op, args = node.op, node.args
    if op in ("add", "sub"):
        return [(args[0], Fraction(1)), (args[1], Fraction(1 if op == "add" else -1))]
    if op == "neg":
        return [(args[0], Fraction(-1))]
    if op == "mul" and args[0].op == "const":
        return [(args[1], args[0].value)]
    if op in ("mul", "div") and args[1].op == "const" and args[1].value:
        return [(args[0], args[1].value if op == "mul" else 1 / args[1].value)]
    return None


def linear_terms(start: Terms) -> Terms:
    """A sum of multiples with nested sums opened. Its constant is the coefficient of ONE.

    Terms that cancel stay, with weight zero, as they may carry domain conditions.
    """
    parts = {node: _scaled_parts(node) for node in walk(start)}
    order = walk(start, {node for node, found in parts.items() if found is None})
    weights = dict(start)
    for node in reversed(order):
        for part, factor in parts[node] or ():
            weights[part] = weights.get(part, 0) + weights.get(node, 0) * factor
    terms: Terms = {}
    for node in order:
        if parts[node] is None:
            key, factor = (ONE, node.value) if node.op == "const" else (node, Fraction(1))
            terms[key] = terms.get(key, 0) + weights.get(node, 0) * factor
    return terms


def total(terms: Terms) -> Node:
    result = ZERO
    for node, weight in sorted(terms.items(), key=lambda term: term[0] is ONE):
        size = constant(abs(weight)) * node
        result = result + size if weight > 0 else result - size
    return result


def normal_form(condition: Node, holds: bool = True) -> Node:
    """The normal form of the condition, or of its negation."""
    return _Normaliser().run(condition, holds)


class _Normaliser:
    def __init__(self) -> None:
        self.lifts = 0
        self.done: dict[tuple[Node, bool], Node] = {}

    def run(self, root: Node, holds: bool) -> Node:
        leaves = {node for node in walk([root]) if node.op not in _CONNECTIVES}
        for node in walk([root], leaves):
            for sense in (True, False):
                if (node, sense) not in self.done:
                    self.done[node, sense] = self._node(node, sense)
        return self.done[root, holds]

    def _node(self, node: Node, sense: bool) -> Node:
        if node in (TRUE, FALSE):
            return TRUE if (node is TRUE) == sense else FALSE
        if node.op == "not":
            return self.done[node.args[0], not sense]
        if node.op in ("and", "or"):
            join = all_of if (node.op == "and") == sense else any_of
            return join(self.done[arg, sense] for arg in node.args)
        left, right = node.args if sense else node.args[::-1]
        terms = {} if left is right else {left: Fraction(1), right: Fraction(-1)}
        spent, self.lifts = self.lifts, 0
        atom = self._atom(terms, (node.op == "lt") == sense)
        self.lifts = spent
        return atom

    def _atom(self, terms: Terms, strict: bool) -> Node:
        terms = {node: weight for node, weight in linear_terms(terms).items() if weight}
        kinks = [node for node in terms if node.op in ("min", "max", "abs", "select")]
        if not 1 <= len(kinks) <= 2 or self.lifts >= _MOST_LIFTS:
            return apply("lt" if strict else "le", total(terms), ZERO)
        self.lifts += 1
        kink = kinks[0]
        weight = terms.pop(kink)
        pieces = (kink.args[0], -kink.args[0]) if kink.op == "abs" else kink.args[-2:]
        first, second = (
            self._atom(terms | {piece: terms.get(piece, 0) + weight}, strict) for piece in pieces
        )
        if kink.op != "select":
            return (any_of if (kink.op == "min") == (weight > 0) else all_of)([first, second])
        if _has_choices(kink.args[0]):  # conditions inside conditions stay as they are
            return apply("lt" if strict else "le", total(terms | {kink: weight}), ZERO)
        yes, no = (self.run(kink.args[0], sense) for sense in (True, False))
        return any_of([all_of([yes, first]), all_of([no, second])])


def _has_choices(condition: Node) -> bool:
    return any(node.op == "select" for node in walk([condition]))


def skeleton(*events: Node) -> list[Node]:
    """The connectives and atoms of events in normal form, each after its parts."""
    return walk(events, {node for node in walk(events) if node.op in ("lt", "le")})


def atoms_of(*events: Node) -> list[Node]:
    return [node for node in skeleton(*events) if node.op in ("lt", "le")]
