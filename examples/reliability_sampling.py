"""A proved band for a tree with uncertain rates, beside the samplers' estimates of it."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rigorqmu

OUTPUT = Path(__file__).parent / "output"
OUTPUT.mkdir(exist_ok=True)


def rate(lower, upper):
    return {"rate": {"dist": "uniform", "range": [lower, upper]}}


# The system works while (a or b or c) and d and e work.
tree = rigorqmu.FaultTree(
    events=dict.fromkeys("abc", rate("4e-5", "12e-5")) | dict.fromkeys("de", rate("4e-5", "9e-5")),
    top="(a and b and c) or d or e",
    title="Three spares and two single components",
)
result = rigorqmu.reliability(tree)
print(result, end="\n\n")
result.plot().savefig(OUTPUT / "reliability_result.png")

figure = Figure(figsize=(7, 4.5), layout="constrained")
axes = figure.subplots()
at, lower, upper = np.array(
    [(step.at, step.lower, step.upper) for step in result.distributions["reliability"].cdf]
).T
axes.fill_between(at, lower, upper, color="0.85", label="proved band")
for sampling in ("homogeneous", "importance"):
    found = rigorqmu.estimate_reliability(tree, sampling=sampling, samples=100)
    strata = list(found.strata.values())
    print(strata, found.failure_probability)
    axes.ecdf(1 - found.failure_probabilities, linewidth=1, label=f"{sampling} strata {strata}")
axes.set(xlabel="Reliability after a year", ylabel="Probability of at most that")
axes.legend()
figure.savefig(OUTPUT / "reliability_sampling.png")
