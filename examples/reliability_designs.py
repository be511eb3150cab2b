"""Search the bindings of three tasks for the most reliable one within a cost, then study it."""

import itertools
from pathlib import Path

import rigorqmu

OUTPUT = Path(__file__).parent / "output"
OUTPUT.mkdir(exist_ok=True)

mappings = {"sense": ["r0", "r1"], "filter": ["r1", "r2"], "act": ["r2", "r3"]}
architecture = rigorqmu.Architecture(
    resources={
        "r0": {"rate": ["1e-6", "3e-6"]},
        "r1": {"rate": ["5e-6", "9e-6"]},
        "r2": {"rate": ["1e-6", "4e-6"]},
        "r3": {"rate": ["5e-6", "8e-6"]},
    },
    mappings=mappings,
    dependencies=[("sense", "filter"), ("filter", "act")],
    links=[("r0", "r1"), ("r0", "r2"), ("r1", "r2"), ("r1", "r3"), ("r2", "r3")],
    mission_time=10_000,
)

# Each task runs on one of its resources or on both, and four copies in all can be afforded.
choices = [[on[:1], on[1:], on] for on in mappings.values()]
candidates = {
    " / ".join(map("+".join, binding)): architecture.implementation(dict(zip(mappings, binding)))
    for binding in itertools.product(*choices)
    if sum(map(len, binding)) == 4
}
comparison = rigorqmu.compare_reliability(candidates, same_components=True)
print(f"Of {len(candidates)} bindings, none is proved better than these:")
for name in comparison.undominated:
    result = rigorqmu.reliability(candidates[name])
    print(f"  {name:16} fails with probability {result.failure_probability}, MTTF {result.mttf}")
comparison.plot().savefig(OUTPUT / "reliability_candidates.png")
