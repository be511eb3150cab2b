"""The samplers and surrogates."""

import random
from fractions import Fraction

import numpy as np
import pytest
from faulttrees.tree_oracle import as_text, failing_states, probability, random_gates

from rigorqmu.analyses.estimate_reliability import estimate_reliability
from rigorqmu.analyses.reliability import reliability
from rigorqmu.arithmetic.arrays import Intervals
from rigorqmu.errors import ModelError
from rigorqmu.estimates.estimate import Estimate
from rigorqmu.estimates.reliability.sampling import strata_counts, stratified_levels
from rigorqmu.faulttrees.diagram import Chances
from rigorqmu.faulttrees.taylor import Taylor
from rigorqmu.faulttrees.tree import FaultTree

EVENTS = list("abcde")
TOP = "(a and b and c) or d or e"  # it works if (a or b or c) and d and e


def five_components(spare, single):
    laws = [{"dist": "uniform", "range": span} for span in (spare,) * 3 + (single,) * 2]
    return FaultTree(events={e: {"probability": law} for e, law in zip(EVENTS, laws)}, top=TOP)


def test_the_papers_strata():
    assert strata_counts(np.array([1, 1, 1, 3, 3]) / 9, 1000).tolist() == [2, 2, 2, 10, 10]
    tree = five_components(["0.3", "0.7"], ["0.32", "0.53"])
    for sampling, counts in (("importance", [2, 2, 2, 10, 10]), ("homogeneous", [4] * 5)):
        found = estimate_reliability(tree, sampling=sampling, samples=1000)
        assert list(found.strata.values()) == counts
        assert found.failure_probability.evaluations == np.prod(counts)


@pytest.mark.parametrize("count", [1, 9, 14, 50, 400])
def test_strata_stay_near_the_samples_asked_for(count):
    assert 333 <= np.prod(strata_counts(np.ones(count), 500)) <= 750


def test_each_stratum_gets_one_sample():
    counts = np.array([2, 1, 5, 3])
    cells = (stratified_levels(counts, np.random.default_rng(0)) * counts[:, None]).astype(int)
    assert len(set(map(tuple, cells.T))) == cells.shape[1] == 30


def test_importance_beats_homogeneous_strata_which_beat_chance():
    tree = five_components(["0.1", "0.3"], ["0.1", "0.5"])
    exact, errors = 1 - (1 - 0.2**3) * 0.7**2, []
    for sampling in ("importance", "homogeneous", "random"):
        runs = [
            estimate_reliability(tree, sampling=sampling, samples=1000, seed=s) for s in range(20)
        ]
        errors.append(
            np.sqrt(np.mean([(run.failure_probability.value - exact) ** 2 for run in runs]))
        )
    assert 6 * errors[0] < 2 * errors[1] < errors[2] < 0.01


def test_the_methods_agree_on_the_same_samples():
    rates = {name: {"rate": [k / 10, k / 7]} for k, name in enumerate(EVENTS, 1)}
    tree = FaultTree(events=rates, top="atleast(3, a, b, c, d, e) or a and b", mission_time=1)
    exact = estimate_reliability(tree, samples=60)
    assert isinstance(exact.mttf, Estimate) and exact.surrogate_error is None
    fixed = {e: {"rate": float(exact.parameters[f"{e}.rate"][0])} for e in EVENTS}
    first = reliability(FaultTree(events=fixed, top="atleast(3, a, b, c, d, e) or a and b"))
    assert exact.mttfs[0] in first.mttf
    errors = {}
    for method in ("success-tree", "taylor-1", "taylor-2"):
        found = estimate_reliability(tree, samples=60, method=method)
        errors[method] = np.abs(found.mttfs / exact.mttfs - 1).max()
        worst = np.abs(found.failure_probabilities - exact.failure_probabilities).max()
        assert 0 < worst <= (found.surrogate_error or 0.03) < 0.04
    assert errors["success-tree"] < 0.04 and 5 * errors["taylor-2"] < errors["taylor-1"] < 0.02


def test_more_centres_are_nearer():
    tree = FaultTree(parameters={"p": [0.1, 0.3]}, events=dict.fromkeys(EVENTS, "p"), top=TOP)
    runs = [estimate_reliability(tree, method="taylor-1", centres=k) for k in (1, 3)]
    assert 3 * runs[1].surrogate_error < runs[0].surrogate_error


@pytest.mark.parametrize("seed", range(40))
def test_the_proved_remainder(seed):
    rng = random.Random(seed)
    gates = random_gates(rng, EVENTS, 6, coherent=seed % 2 == 1)
    texts = as_text(gates) | {"top": list(gates)[-1]}
    if seed == 0:  # parity has the largest mixed derivatives
        gates = {"g": ("xor", 0, [(name, False) for name in EVENTS])}
        texts = {"top": " xor ".join(EVENTS)}
    system = reliability(
        FaultTree(events=dict.fromkeys(EVENTS, 0.5), gates=texts, top="top")
    )._system
    rows = [EVENTS.index(name) for name in system.events]
    centre = np.array([[rng.choice([0, 1, rng.random()])] for _ in EVENTS], float)
    points = np.clip(centre + np.random.default_rng(seed).normal(0, 0.03, (5, 12)), 0, 1)
    states = failing_states(gates, EVENTS)
    for order in (1, 2):
        at = Intervals(centre[rows])
        found = Taylor(system.diagram, Chances(at, 1 - at), order).enclosure(
            Intervals(points[rows])
        )
        for k, point in enumerate(points.T):
            assert found.lo[k] <= probability(states, list(map(Fraction, point))) <= found.hi[k]
        assert found.width().max() < (0.1, 0.02)[order - 1]


@pytest.mark.parametrize(
    "option", [{"method": "bdd"}, {"samples": 0}, {"centres": 4}, {"seed": -1}, {"time_limit": "x"}]
)
def test_bad_options(option):
    with pytest.raises(ModelError, match=next(iter(option))):
        estimate_reliability(five_components([0, 1], [0, 1]), **option)
