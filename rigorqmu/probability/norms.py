"""Crude bounds on the size of a formula's tails, which make its mean finite."""

from __future__ import annotations

import math
from collections.abc import Mapping

from rigorqmu.arithmetic.arrays import Intervals
from rigorqmu.expression import balls
from rigorqmu.expression.graph import Node, walk
from rigorqmu.expression.tape import Tape
from rigorqmu.probability.imprecise import Knowledge, ProbabilityBox
from rigorqmu.probability.laws import Law

_HIGHEST_ORDER = 4096


def _law_norm(law: Law, p: int) -> Intervals:
    """At least the p-th root of E|X|^p, for a law that is not truncated."""
    v = {key: balls.enclosure(node) for key, node in law.parameters().items()}
    match law.family.name:
        case "normal":
            return v["mean"].apply("abs") + v["sd"] * Intervals.of(p).apply("sqrt")
        case "lognormal":
            return (v["mu"] + v["sigma"].apply("sqr") * p / 2).apply("exp")
        case "exponential":
            return p / v["rate"]
        case "gumbel":  # both of its tails are below exp(-t)
            return v["loc"].apply("abs") + v["scale"] * (2 * p)
        case "weibull":  # Gamma(1 + a) <= (1 + a)^a
            return v["scale"] * (p / v["shape"] + 1).apply("pow", 1 / v["shape"])
    return v["scale"] * (v["shape"] + p)


def root_mean_square(root: Node, inputs: Mapping[str, Knowledge], box: Intervals) -> float:
    """An upper bound, by Minkowski's and Hölder's inequalities: it needs no independence."""
    order = walk([root])
    ranges = Tape(order, list(inputs)).on_box(box)
    orders: dict[Node, int] = {root: 2}
    for node in reversed(order):
        factor = {"mul": 2, "sqr": 2}.get(
            node.op, int(node.args[1].value) if node.op == "powi" else 1
        )
        for arg in node.args:
            orders[arg] = min(max(orders.get(arg, 1), orders[node] * factor), _HIGHEST_ORDER + 1)
    places = {node: k for k, node in enumerate(order)}
    norms: dict[Node, Intervals] = {}
    for node in order:
        args, norm = [norms[arg] for arg in node.args], Intervals(0.0, math.inf)
        known = inputs[node.value] if node.op == "var" else None
        if orders[node] > _HIGHEST_ORDER:
            pass
        elif isinstance(known, Law | ProbabilityBox) and not all(known.support):
            laws = known.corners if isinstance(known, ProbabilityBox) else (known,)
            norm = Intervals.stack([_law_norm(law, orders[node]) for law in laws]).sum()
        elif node.op in ("add", "sub", "neg", "abs", "min", "max", "select"):
            norm = Intervals.stack(args).sum()
        elif node.op in ("mul", "sqr"):
            norm = args[0] * args[-1]
        elif node.op == "powi":
            norm = args[0].apply("powi", float(node.args[1].value))
        elif node.op == "sqrt":
            norm = args[0].apply("sqrt")
        elif node.op == "div":
            norm = args[0] / ranges[places[node.args[1]]].apply("abs")
        norms[node] = Intervals(0.0, min(norm.hi, ranges[places[node]].magnitude()))
    return float(norms[root].hi)
