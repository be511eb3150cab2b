"""The kernel beside NumPy, mpmath.iv and pyinterval, and paving beside codac, on one core."""

import subprocess
import sys

import mpmath
import numpy as np
from interval import interval
from timing import best_time, target

import rigorqmu as rq
from rigorqmu.arithmetic.arrays import Intervals
from rigorqmu.expression.parser import parse
from rigorqmu.expression.tape import Tape
from rigorqmu.methods.attempt import Question
from rigorqmu.methods.paving.search import Paving
from rigorqmu.search.budget import Budget, Goal

GOLDSTEIN_PRICE = (
    "(1 + (x + y + 1)**2*(19 - 14*x + 3*x**2 - 14*y + 6*x*y + 3*y**2))"
    "*(30 + (2*x - 3*y)**2*(18 - 32*x + 12*x**2 + 48*y - 36*x*y + 27*y**2))"
)
# codac changes the rounding mode of the process that imports it.
CODAC = """
import time
from codac import *
x = VectorVar(2)
f = AnalyticFunction([x], 1e6 / (2 * PI * sqrt(x[0] * x[1])))
separator, box = SepInverse(f, Interval(4010, 4210)), IntervalVector([[45, 55], [28.5, 31.5]])
start = time.perf_counter()
paving = pave(box, separator, 2e-4)
seconds = time.perf_counter() - start
print(seconds, sum(b.volume() for b in paving.boxes(PavingInOut.bound)) / box.volume())
"""


def goldstein_price(x, y):
    first = 19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2
    second = 18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2
    return (1 + (x + y + 1) ** 2 * first) * (30 + (2 * x - 3 * y) ** 2 * second)


def enclosures():
    lo = np.random.default_rng(0).uniform(-2, 2, (2, 200_000))
    boxes, tape = Intervals(lo, lo + 1e-3), Tape([parse(GOLDSTEIN_PRICE, "xy")], "xy")
    ours = best_time(lambda: tape(boxes), 7) / lo.shape[1]
    plain = min(best_time(lambda n=n: goldstein_price(*lo[:, :n]), 15) / n for n in (8192, 200_000))
    print(f"Goldstein-Price: {ours * 1e9:.1f} ns a box; NumPy {plain * 1e9:.1f} ns a point")
    target("our time over NumPy's", ours / plain, at_most=4)
    for name, make in (("mpmath.iv", mpmath.iv.mpf), ("pyinterval", interval)):
        sides = [[make([a, a + 1e-3]) for a in point] for point in lo.T[:200].tolist()]
        theirs = best_time(lambda sides=sides: [goldstein_price(*box) for box in sides]) / 200
        target(f"{name}'s time ({theirs * 1e6:.0f} µs) over ours", theirs / ours, at_least=1000)


def paving():
    done = subprocess.run([sys.executable, "-c", CODAC], capture_output=True, text=True, check=True)
    theirs, share = map(float, done.stdout.split())
    model = rq.Model(
        inputs={
            "L": {"dist": "uniform", "range": [45, 55]},
            "C": {"dist": "uniform", "range": [28.5, 31.5]},
        },
        requirements=["4010 <= 1e6/(2*pi*sqrt(L*C)) <= 4210"],
    )
    question = Question(model.condition(), model.knowledge(model.condition()))
    failing = rq.certify(model).failure_probability.upper
    print(f"RLC band: codac leaves {share:.3g} of the area undecided in {theirs:.2f} s")

    def run(linear):
        assert (
            Paving(question, linear=linear).advance(Budget(), Goal(share / failing)) == "tolerance"
        )

    ours, plain = best_time(lambda: run(True)), best_time(lambda: run(False))
    target(f"codac's time over our paving's ({ours:.3f} s)", theirs / ours, at_least=20)
    print(f"Without linearised cells, ours takes {plain:.2f} s: a ratio of {theirs / plain:.1f}")


if __name__ == "__main__":
    enclosures()
    paving()
