"""Figure 6 of Topcu et al. with proved bars, and a certificate for the frequency limit."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rigorqmu as rq
from rigorqmu.circuits import sierpinski

OUTPUT = Path(__file__).parent / "output"
CASES = {"homogeneous": (1, 1, 1), "inhomogeneous": ("0.5", 1, "1.5")}


def main():
    labels, rows = [], []
    for depth in (2, 3):
        for case, proportions in CASES.items():
            model = sierpinski(depth, proportions=proportions)
            direct = rq.diameter(model, "Omega", rtol=0.01, time_limit=5 * depth - 5).diameter
            modular = rq.diameter(model, "Omega", modular=True, time_limit=8).diameter
            annealed = rq.anneal_diameter(model, "Omega")
            print(f"depth {depth}, {case}: direct {direct}, modular {modular}, {annealed}")
            labels.append(f"depth {depth}\n{case}")
            rows.append((direct.upper, direct.lower, modular.upper, annealed.value))
    upper, lower, modular_upper, estimates = np.array(rows).T
    figure, places = Figure(figsize=(7.5, 4.2), layout="constrained"), np.arange(len(rows))
    axes = figure.subplots()
    axes.bar(places - 0.27, upper, 0.27, color="#b9d1ec", label="direct: proved at most")
    axes.bar(places - 0.27, lower, 0.27, color="#1f5fa8", label="direct: proved at least")
    axes.bar(places, modular_upper, 0.27, color="#1a7f37", label="modular: proved at most")
    axes.bar(places + 0.27, estimates, 0.27, color="#d97706", label="annealing (estimate)")
    axes.set(xticks=places, xticklabels=labels, ylabel="diameter of the resonant frequency")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / "sierpinski.png", dpi=130)
    print(rq.certify(sierpinski(3, max_failure_probability="0.2"), method="modular"))


if __name__ == "__main__":
    main()
