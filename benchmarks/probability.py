"""Proved probabilities beside Monte Carlo, FORM and subset simulation; cores; convergence."""

import json
import resource
import time

import numpy as np
import openturns as ot
import sympy
from timing import OUTSIDE_CASES, ROOT, best_time, target

import rigorqmu as rq
from rigorqmu.expression.balls import nearest
from rigorqmu.expression.symbolic import to_sympy
from rigorqmu.methods.attempt import Question
from rigorqmu.methods.paving.search import Paving
from rigorqmu.search.budget import Budget, Goal

RLC = ROOT / "examples" / "rlc.toml"
BALL = rq.Model(
    inputs={name: {"dist": "normal", "mean": 0, "sd": 1} for name in "wxyz"},
    requirements=["w*x + x*y + y*z + sin(z*w) < 4"],
)
SAMPLERS = {
    "normal": (lambda p: ot.Normal(*p), lambda r, p, n: r.normal(*p, n)),
    "lognormal": (lambda p: ot.LogNormal(*p), lambda r, p, n: r.lognormal(*p, n)),
    "uniform": (lambda p: ot.Uniform(*p), lambda r, p, n: r.uniform(*p, n)),
}


def against_monte_carlo():
    ours = best_time(lambda: rq.certify(RLC, rtol=1e-6, jobs=1))
    random, share = np.random.default_rng(0), rq.certify(RLC).failure_probability.upper
    needed = (2 * 1.96 / 1e-3) ** 2 * (1 - share) / share

    def sample():
        failures = 0
        for _ in range(int(needed) >> 16):
            f = 1e6 / (
                2
                * np.pi
                * np.sqrt(random.normal(50, 5 / 3, 1 << 16) * random.normal(30, 0.5, 1 << 16))
            )
            failures += np.count_nonzero((f < 4010) | (f > 4210))

    theirs = best_time(sample, 2)
    print(f"RLC: proved to 1e-6 in {ours:.2f} s; {needed:.2g} samples for 1e-3 take {theirs:.2f} s")
    target("Monte Carlo's time over ours", theirs / ours, at_least=1)


def cores():
    one, two = (
        best_time(
            lambda j=j: rq.certify(BALL, method="paving", rtol=0.005, jobs=j, time_limit=600), 2
        )
        for j in (1, 2)
    )
    target(f"one core's time ({one:.1f} s) over two cores'", one / two, at_least=1.6)


def convergence():
    three = rq.Model(
        inputs=dict.fromkeys("xyz", BALL.inputs["x"]), requirements=["x*y + y*z + z < 3"]
    )
    for label, model in (("2 inputs", rq.load(RLC)), ("3 inputs", three)):
        question = Question(model.condition(), model.knowledge(model.condition()))
        for linear in (False, True):
            paving, rows = Paving(question, linear=linear), []
            for boxes in 2 ** np.arange(16, 21):
                paving.advance(Budget(work=boxes * paving.cost), Goal(0.0))
                rows.append((paving.evaluated, paving.upper - paving.lower))
            order = -np.polyfit(*np.log(rows).T, 1)[0]
            print(
                f"{label}, {'linearised' if linear else 'plain'}: the gap falls as N^-{order:.2f}"
            )


def estimates(model, seconds):
    """Monte Carlo's 95% width in the same time, and OpenTURNS' two estimates."""
    laws = [item.knowledge for item in model.inputs.values()]
    recipes = [
        (SAMPLERS[law.family.name], [*map(nearest, law.parameters().values())]) for law in laws
    ]
    symbols = [sympy.Symbol(name, real=True) for name in model.inputs]
    g = sympy.lambdify(symbols, to_sympy(model.response("g")))
    random, failures, total, start = np.random.default_rng(0), 0, 0, time.perf_counter()
    while time.perf_counter() - start < seconds:
        failures += np.count_nonzero(g(*(draw(random, p, 1 << 14) for (_, draw), p in recipes)) < 0)
        total += 1 << 14
    width = 2 * 1.96 * np.sqrt((1 - failures / total) / failures) if failures else np.inf
    joint = ot.JointDistribution([make(p) for (make, _), p in recipes])
    function = ot.PythonFunction(
        len(laws), 1, func_sample=lambda x: np.reshape(g(*np.array(x).T), (-1, 1))
    )
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(function, ot.RandomVector(joint)), ot.Less(), 0
    )
    solver = ot.Cobyla()
    solver.setMaximumCallsNumber(20_000)
    solver.setStartingPoint(joint.getMean())
    ot.RandomGenerator.SetSeed(0)
    found = []
    for algorithm, read in (
        (ot.FORM(solver, event), "getEventProbability"),
        (ot.SubsetSampling(event), "getProbabilityEstimate"),
    ):
        try:
            algorithm.run()
            found.append(getattr(algorithm.getResult(), read)())
        except (RuntimeError, TypeError):  # how OpenTURNS reports that it did not converge
            found.append(np.nan)
    return width, *found


def table():
    if not OUTSIDE_CASES.is_dir():
        print("The table is skipped: the folder of outside cases is absent.")
        return
    ot.Log.Show(ot.Log.NONE)
    print(
        "| Problem | Inputs | Probability | Our width | Seconds | Monte Carlo width | FORM "
        "error | Subset error |"
    )
    for case in map(json.loads, (OUTSIDE_CASES / "index.jsonl").read_text().splitlines()):
        if case["group"] == "tight" and case["args"][1].startswith("probability"):
            model, truth = (
                rq.load(OUTSIDE_CASES / case["args"][1]),
                case["checks"][0]["lower_at_most"],
            )
            result = rq.certify(model, rtol=float(case["args"][3]), jobs=1)
            bounds = result.failure_probability
            width, *others = estimates(model, result.seconds)
            errors = " | ".join(
                "failed" if np.isnan(p) else f"{p / truth - 1:+.1%}" for p in others
            )
            print(
                f"| {case['name']} | {len(model.inputs)} | {truth:.2e} | "
                f"{bounds.width / bounds.upper:.1e} "
                f"| {result.seconds:.2f} | "
                f"{'no failure seen' if np.isinf(width) else f'{width:.1e}'} | {errors} |",
                flush=True,
            )


if __name__ == "__main__":
    against_monte_carlo()
    cores()
    convergence()
    table()
    target(
        "peak memory, GB",
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
        at_most=2,
    )
