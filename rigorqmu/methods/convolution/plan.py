"""How a formula falls into parts that share no input. Equal steps have equal distributions."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from rigorqmu.expression.events import linear_terms
from rigorqmu.expression.graph import (
    ONE,
    ZERO,
    Node,
    apply,
    constant,
    operands,
    substitute,
    variable,
    walk,
)
from rigorqmu.probability.families import Normal
from rigorqmu.probability.imprecise import Knowledge
from rigorqmu.probability.laws import Law

_EXTREMES = {"min": "min", "and": "min", "max": "max", "or": "max"}
_LARGEST_BLOCK = 5  # variables; beyond it, Min and Max of overlapping parts use Fréchet's bounds


@dataclass(frozen=True)
class Block:
    """A formula of independent variables, which are named "0", "1", ..."""

    formula: Node
    parts: tuple[Step, ...]


@dataclass(frozen=True)
class Combination:
    op: str  # "add", "mul", "min" or "max"
    parts: tuple[tuple[Step, int], ...]  # each with its number of independent copies
    independent: bool = True


Step = Knowledge | Block | Combination


def all_steps(step: Step) -> list[Step]:
    """The distinct computations of a plan."""
    if isinstance(step, Block):
        return [step, *(inner for part in step.parts for inner in all_steps(part))]
    if isinstance(step, Combination):
        return [step, *(inner for part, _ in step.parts for inner in all_steps(part))]
    return [step]


def leaf_count(step: Step) -> int:
    if isinstance(step, Combination):
        return sum(copies * leaf_count(part) for part, copies in step.parts)
    return sum(map(leaf_count, step.parts)) if isinstance(step, Block) else 1


def _as_normal(step: Step) -> Normal | None:
    """A normal input, or an affine function of one with rational coefficients, is normal."""
    if isinstance(step, Law):
        return step.family if isinstance(step.family, Normal) and not step.truncation else None
    if isinstance(step, Block) and len(step.parts) == 1 and (inner := _as_normal(step.parts[0])):
        terms = linear_terms({step.formula: Fraction(1)})
        if set(terms) <= {ONE, variable("0")} and (weight := terms[variable("0")]):
            return Normal(weight * inner.mean + terms.get(ONE, 0), abs(weight) * inner.sd)
    return None


class Planner:
    def __init__(self, inputs: Mapping[str, Knowledge]) -> None:
        self.inputs = inputs
        self._supports = {variable(name): 1 << k for k, name in enumerate(inputs)}

    def support(self, root: Node) -> int:
        """The inputs under a node, as bits."""
        known = self._supports
        for node in walk([root], known):
            if node not in known:
                known[node] = functools.reduce(int.__or__, (known[arg] for arg in node.args), 0)
        return known[root]

    def plan(self, node: Node) -> Step:
        if node.op == "var":
            return self.inputs[node.value]
        if node.op in ("lt", "le") and all(map(self.support, node.args)):
            return self.plan(apply(node.op, apply("sub", *node.args), ZERO))
        modules = self._modules(node)
        op, pieces = self._pieces(node)
        if len(modules) > 1 and op:
            groups = self._groups(pieces)
            join = functools.partial(apply, node.op if node.op in _EXTREMES else op)
            if len(groups) > 1:
                return self._combination(op, [functools.reduce(join, group) for group in groups])
            if op in ("min", "max") and len(modules) > _LARGEST_BLOCK:
                return self._combination(op, pieces, independent=False)
        names = {module: variable(str(k)) for k, module in enumerate(modules)}
        return Block(substitute(node, names), tuple(map(self.plan, modules)))

    def _combination(self, op: str, nodes: list[Node], independent: bool = True) -> Step:
        steps = list(map(self.plan, nodes))
        if op == "add" and len(normals := [n for n in map(_as_normal, steps) if n]) > 1:
            mean = sum((normal.mean for normal in normals), ZERO)
            sd = apply("sqrt", sum((apply("sqr", normal.sd) for normal in normals), ZERO))
            steps = [Law(Normal(mean, sd)), *(step for step in steps if not _as_normal(step))]
        return Combination(op, tuple(Counter(steps).items()), independent)

    def _modules(self, root: Node) -> list[Node]:
        """The largest parts through which alone their inputs reach the root."""
        order = [node for node in walk([root]) if self.support(node)]
        below: dict[Node, int] = {}  # paths from a node to the inputs
        for node in order:
            below[node] = sum(below.get(arg, 0) for arg in node.args) or 1
        above = Counter({root: 1})  # paths from the root to a node
        by_input = {self.support(node): node for node in order if node.op == "var"}
        for node in reversed(order):
            for arg in node.args:
                above[arg] += above[node]
        modules, seen, stack = [], set(), list(root.args[::-1])
        while stack:
            if (node := stack.pop()) in below and node not in seen:
                seen.add(node)
                bits, paths = self.support(node), 0
                while bits:
                    paths, bits = paths + above[by_input[bits & -bits]], bits & (bits - 1)
                if paths == above[node] * below[node]:
                    modules.append(node)
                else:
                    stack.extend(node.args[::-1])
        return modules

    def _pieces(self, node: Node) -> tuple[str | None, list[Node]]:
        """The node as one associative operation on pieces."""
        if node.op in ("add", "sub"):
            terms = linear_terms({node: Fraction(1)})
            return "add", [t if w == 1 else apply("mul", constant(w), t) for t, w in terms.items()]
        if node.op in ("mul", "div"):
            factors, stack = list[Node](), [node]
            while stack and len(factors) < 4096:
                part = stack.pop()
                if part.op == "mul":
                    stack += part.args[::-1]
                elif part.op == "div" and part.args[0] is not ONE:
                    stack += [apply("div", ONE, part.args[1]), part.args[0]]
                else:
                    factors.append(part)
            return "mul", factors + stack
        return _EXTREMES.get(node.op), operands(node, node.op) if node.op in _EXTREMES else []

    def _groups(self, pieces: list[Node]) -> list[list[Node]]:
        """Pieces that are linked by shared inputs. Constants join the last group."""
        groups: dict[int, list[Node]] = {}
        covered = 0
        for piece in filter(self.support, pieces):
            bits, members = self.support(piece), [piece]
            for other in [key for key in groups if key & bits] if bits & covered else ():
                bits, members = bits | other, groups.pop(other) + members
            groups[bits], covered = members, covered | bits
        found = list(groups.values())
        found[-1] += [piece for piece in pieces if not self.support(piece)]
        return found
