"""Diagrams and importance measures against truth tables."""

import itertools
import math
import random
import threading
from fractions import Fraction

import numpy as np
import pytest
import sympy
from faulttrees.tree_oracle import (
    as_text,
    contains,
    failing_states,
    probability,
    random_chance,
    random_gates,
)

from rigorqmu.analyses.reliability import reliability
from rigorqmu.arithmetic.arrays import Intervals
from rigorqmu.faulttrees import building
from rigorqmu.faulttrees.compiling import compile_structure
from rigorqmu.faulttrees.diagram import Chances
from rigorqmu.faulttrees.orders import Module
from rigorqmu.faulttrees.tree import FaultTree
from rigorqmu.search.budget import Budget

EVENTS = [f"e{k}" for k in range(7)]


def random_tree(seed, coherent=False, size=12):
    rng = random.Random(seed)
    gates = random_gates(rng, EVENTS, rng.randint(2, size), coherent)
    chances = [random_chance(rng) for _ in EVENTS]
    tree = FaultTree(events=dict(zip(EVENTS, chances)), gates=as_text(gates), top=list(gates)[-1])
    return tree, failing_states(gates, EVENTS), chances


def given(states, chances, **fixed):
    return probability(states, [Fraction(fixed.get(e, p)) for e, p in zip(EVENTS, chances)])


@pytest.mark.parametrize("seed", range(60))
def test_every_figure_contains_the_truth_tables(seed):
    tree, states, chances = random_tree(seed, coherent=seed % 3 == 0)
    result, top = reliability(tree, jobs=1), probability(states, chances)
    assert contains(result.failure_probability, top)
    assert contains(result.reliability, 1 - top)
    for name, measures in result.importance.items():
        absent, present = (given(states, chances, **{name: state}) for state in (0, 1))
        assert contains(measures.birnbaum, present - absent)
        if top:
            share = (present - absent) * chances[EVENTS.index(name)] / top
            assert contains(measures.criticality, share)
            assert contains(measures.risk_achievement_worth, present / top)
            assert (top / absent if absent else math.inf) in measures.risk_reduction_worth
    for pair in result.joint_importance[:3]:
        corners = itertools.product((0, 1), repeat=2)
        q00, q01, q10, q11 = (given(states, chances, **dict(zip(pair.events, c))) for c in corners)
        assert contains(pair.value, q01 + q10 - q00 - q11)
        assert contains(result.joint_importance_of(*pair.events[::-1]), q01 + q10 - q00 - q11)


@pytest.mark.parametrize("seed", range(30))
def test_both_probabilities_keep_their_relative_accuracy(seed):
    result = reliability(random_tree(seed)[0], jobs=1)
    for bounds in (result.failure_probability, result.reliability):
        assert bounds.width <= 1e-13 * bounds.upper


def bounded(tree, chances, budget, most_nodes=building.MOST_NODES):
    content = tree._content
    root, numbers = content.gates[content.top(None)], list(range(len(chances)))
    diagram, reason = compile_structure(content.structure, root, numbers, budget, most_nodes)
    failed, working = (
        Intervals.stack([Intervals.of(p) for p in column])[:, None]
        for column in (chances, [1 - p for p in chances])
    )
    both = [diagram.probability(Chances(failed, working), works=w)[0].ends() for w in (False, True)]
    return both, reason


def test_simplifying_keeps_the_function():
    for seed in range(150):
        tree, states, _ = random_tree(1000 + seed, coherent=seed % 2 == 0, size=25)
        chances = [Fraction(k + 1, 9) for k in range(len(EVENTS))]
        ((lower, upper), _), _ = bounded(tree, chances, Budget())
        assert lower <= probability(states, chances) <= upper < lower + 1e-13, seed


@pytest.mark.parametrize("limit", ["time", "memory", "interrupt"])
def test_unfinished_diagrams_give_valid_bounds(limit):
    reasons = set()
    for seed in range(80):
        tree, states, chances = random_tree(seed, coherent=seed % 2 == 0, size=20)
        budget = Budget.of(0 if limit == "time" else 60)
        if limit == "interrupt":
            budget.interrupted.set()
        (failed, works), reason = bounded(tree, chances, budget, 8 + 8 * (seed % 5))
        top = probability(states, chances)
        assert failed[0] <= top <= failed[1] and works[0] <= 1 - top <= works[1], seed
        reasons.add(reason)
    assert reasons == {limit, "complete"}


def test_partial_diagrams_are_used_and_valid(monkeypatch):
    monkeypatch.setattr(building, "whole", lambda *_: None)
    narrower = 0
    for seed in range(120):
        tree, states, _ = random_tree(seed, coherent=seed % 2 == 0, size=25)
        chances = [Fraction(k + 1, 9) for k in range(len(EVENTS))]
        (failed, works), _ = bounded(tree, chances, Budget(), 16 * (3 + seed % 6))
        top = probability(states, chances)
        assert failed[0] <= top <= failed[1] and works[0] <= 1 - top <= works[1], seed
        (crude, _), _ = bounded(tree, chances, Budget.of(0))
        narrower += 1e-9 < failed[1] - failed[0] < 0.9 * (crude[1] - crude[0])
    assert narrower >= 5


def test_no_time_gives_bounds_and_says_why():
    tree = FaultTree(events=dict.fromkeys("abc", "0.1"), top="(a and b) or (a and c) or (b and c)")
    result = reliability(tree, time_limit=0)
    assert contains(result.failure_probability, Fraction(28, 1000))
    assert result.failure_probability.upper < 0.03
    assert result.stopped_by == "time" and not result.importance
    assert "could not be finished" in str(result)


def test_an_interrupt_does_not_wait_for_a_step_of_the_diagram(monkeypatch):
    budget, release = Budget(), threading.Event()

    def endless(*_):
        budget.interrupted.set()
        release.wait()

    monkeypatch.setattr(building, "whole", endless)
    tree = FaultTree(events=dict.fromkeys("abc", "0.5"), top="atleast(2, a, b, c)")
    ((lower, upper), _), reason = bounded(tree, [Fraction(1, 2)] * 3, budget)
    release.set()
    assert reason == "interrupt" and lower <= 0.5 <= upper


@pytest.mark.parametrize("seed", range(20))
def test_every_order_lists_each_variable_once(seed):
    content = random_tree(seed, size=25)[0]._content
    events = {n for n, gate in enumerate(content.structure.gates) if gate.op == "event"}
    gates = [gate for gate in content.gates.values() if gate > 1]
    top = content.structure.at_least(2, [*gates, *(2 * node for node in events)])
    module = Module(content.structure, top >> 1, events)
    assert all(sorted(order()) == sorted(module.leaves) for order in module.orders())


def test_an_order_is_found_where_the_written_one_explodes():
    pairs = range(40)
    events = {f"{side}{k}": Fraction(1, 10) for side in "ab" for k in pairs}
    gates = {
        "some": " or ".join(f"a{k}" for k in pairs),
        "pair": " or ".join(f"a{k} and b{k}" for k in pairs),
    }
    result = reliability(FaultTree(events=events, gates=gates, top="some and pair"))
    assert contains(result.failure_probability, 1 - Fraction(99, 100) ** 40)
    assert result.diagram_nodes < 200


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_chain_3000_gates_deep(is_shared):
    depth, p = 3000, Fraction(1, 4)
    events = {f"e{k}": p for k in range(depth + 1)}
    gates = {"g0": "e0"}
    exact = [Fraction(0), Fraction(1)]  # given that e0 has not occurred, and that it has
    for k in range(1, depth + 1):
        gates[f"g{k}"] = f"e{k} {'and' if k % 2 else 'or'} g{k - 1}"
        exact = [q * p if k % 2 else p + q * (1 - p) for q in exact]
    tree = FaultTree(events=events, gates=gates, top=f"g{depth}" + " and e0" * is_shared)
    bounds = reliability(tree).failure_probability
    assert contains(bounds, p * exact[1] + (0 if is_shared else (1 - p) * exact[0]))
    assert bounds.width < 1e-13


@pytest.mark.parametrize(
    ("top", "chance"),
    [("a and b and c and d and e", "1e-5"), ("not (a or b or c or d or e)", "0.99999")],
)
def test_1e_minus_25_keeps_its_digits(top, chance):
    result = reliability(FaultTree(events=dict.fromkeys("abcde", chance), top=top))
    assert contains(result.failure_probability, Fraction(1, 10**25))
    assert result.failure_probability.width < 1e-39


def test_an_event_in_every_cut_set_has_infinite_reduction_worth():
    tree = FaultTree(events=dict.fromkeys("abc", "0.1"), top="(a and b) or (a and c)")
    result = reliability(tree)
    assert result.importance["a"].risk_reduction_worth.lower == math.inf
    assert result.importance["b"].risk_reduction_worth.width < 1e-12
    assert result.to_dict()["importance"]["a"]["risk_reduction_worth"]["lower"] == "inf"


def test_a_large_reduction_worth_does_not_cancel():
    tree = FaultTree(events={"a": "0.1", "b": "1e-30"}, top="a or b")
    worth = reliability(tree).importance["a"].risk_reduction_worth
    assert worth.width < 1e-12 * worth.lower and worth.lower > 9e28


def test_sympy_expressions():
    a, b, c = symbols = sympy.symbols("a b c")
    chances = [Fraction(1, 3), Fraction(1, 5), Fraction(2, 7)]
    logic = sympy.logic.boolalg
    for top in (a & ~b | c, a ^ b ^ c, a >> b, logic.Equivalent(a, b, c), logic.ITE(a, b, c)):
        every = itertools.product((False, True), repeat=3)
        states = [state for state in every if top.subs(dict(zip(symbols, state)))]
        bounds = reliability(FaultTree(events=dict(zip(symbols, chances)), top=top))
        assert contains(bounds.failure_probability, probability(states, chances))


def test_precedence_constants_and_house_events():
    events = {"a": "0.5", "b": "0.25", "c": "0.125", "on": True, "off": False}
    for top, exact in {
        "a or b and c": 0.515625,
        "a xor b and c OR off": 0.5,
        "~a & b | c ^ on": 1 - 0.125 * 0.875,
        "a and not a": 0,
        "on": 1,
    }.items():
        bounds = reliability(FaultTree(events=events, top=top)).failure_probability
        assert bounds.lower == exact == bounds.upper, top


def test_a_batch_equals_its_boxes_one_by_one():
    diagram = reliability(random_tree(7, size=25)[0])._system.diagram
    lo = np.random.default_rng(0).random((len(diagram.polarities), 150)) / 2
    chances = Chances(Intervals(lo, lo + 0.25), 1 - Intervals(lo, lo + 0.25))
    values, slopes = diagram.probability(chances), diagram.birnbaum(chances)
    for box in (0, 63, 64, 149):
        assert diagram.probability(chances.at([box]))[0].ends() == values[box].ends()
        assert (diagram.birnbaum(chances.at([box])).hi[:, 0] == slopes.hi[:, box]).all()
