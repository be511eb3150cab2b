"""Task mappings against enumeration, and the comparison of candidates."""

import itertools
import random
from fractions import Fraction

import pytest
from faulttrees.tree_oracle import ROOT, contains, probability

from rigorqmu.analyses.compare_reliability import compare_reliability
from rigorqmu.analyses.reliability import reliability
from rigorqmu.errors import ModelError
from rigorqmu.faulttrees.architecture import Architecture
from rigorqmu.faulttrees.tree import FaultTree

RESOURCES = ["r0", "r1", "r2", "r3", "r4", "bus"]


@pytest.mark.parametrize("seed", range(40))
def test_implementations_against_every_placement(seed):
    rng = random.Random(seed)
    binding = {task: rng.sample(RESOURCES[:5], rng.randint(1, 3)) for task in "abcde"}
    dependencies = rng.sample(list(itertools.combinations(binding, 2)), 6)
    pairs = rng.sample(list(itertools.combinations(RESOURCES[:5], 2)), 7)
    links = [[*pair, "bus"] if rng.random() < 0.3 else list(pair) for pair in pairs]

    def works(down):
        joined = {frozenset(link[:2]) for link in links if not down & set(link)}
        for places in itertools.product(*binding.values()):
            at = dict(zip(binding, places))
            if not down & set(places) and all(
                at[a] == at[b] or frozenset((at[a], at[b])) in joined for a, b in dependencies
            ):
                return True
        return False

    chances = [Fraction(k + 1, 11) for k in range(6)]
    architecture = Architecture(
        resources=dict(zip(RESOURCES, chances)),
        mappings=dict.fromkeys(binding, RESOURCES),
        dependencies=dependencies,
        links=links,
    )
    if not works(set()):
        with pytest.raises(ModelError, match="no placement"):
            architecture.implementation(binding)
        return
    every = itertools.product((False, True), repeat=6)
    states = [state for state in every if not works(set(itertools.compress(RESOURCES, state)))]
    bounds = reliability(architecture.implementation(binding)).failure_probability
    assert contains(bounds, probability(states, chances)) and bounds.width < 1e-14


@pytest.mark.parametrize(
    ("binding", "message"),
    [
        ({"a": "r0"}, "'b' is not bound"),
        ({"a": "r1", "b": "r1"}, "no mapping to 'r1'"),
        ({"a": "r0", "b": [], "c": "r1"}, "empty"),
        ({"a": "r0", "b": "r1", "c": "r1"}, "no task 'c'"),
    ],
)
def test_bad_bindings(binding, message):
    architecture = Architecture(resources={"r0": 0.1, "r1": 0.1}, mappings={"a": "r0", "b": "r1"})
    with pytest.raises(ModelError, match=message):
        architecture.implementation(binding)


def candidates(**tops):
    events = {"a": ["0.1", "0.3"], "b": ["0.5", "0.6"], "c": ["0.2", "0.9"]}
    return {name: FaultTree(events=events, top=top) for name, top in tops.items()}


def test_better_worse_and_overlapping():
    result = compare_reliability(candidates(x="a", y="b", z="c"))
    assert [pair.relation for pair in result.pairs] == ["better", "overlapping", "overlapping"]
    assert result.relation("y", "x") == "worse" and result.undominated == ("x", "z")
    assert "No candidate is proved better than any of x, z" in str(result)


def test_the_same_components_can_rank_overlapping_candidates():
    trees = candidates(single="a", spare="a and c", twin="a", other="c")
    assert compare_reliability(trees).relation("spare", "single") == "overlapping"
    result = compare_reliability(trees, same_components=True)
    assert result.relation("spare", "single") == "better"
    assert result.relation("twin", "single") == result.relation("other", "single") == "overlapping"
    assert all(contains(result.pairs[0].difference, Fraction(k, 100)) for k in (1, 24))


def test_same_components_must_be_the_same():
    trees = {
        name: FaultTree(events={"a": [0, end]}, top="a") for name, end in (("x", 0.5), ("y", 1))
    }
    with pytest.raises(ModelError, match="differs"):
        compare_reliability(trees, same_components=True)


def test_the_implementations_of_a_file():
    result = compare_reliability(ROOT / "examples" / "reliability_mappings.toml")
    assert result.undominated == ("all_spares",)
    assert result.relation("simplex", "spare_filter") == "worse"
