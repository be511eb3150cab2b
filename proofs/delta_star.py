"""Derives the Δ–Y and Y–Δ transforms, and the step that merges three stars into one."""

import itertools

import sympy

from rigorqmu.circuits import delta_to_star, equivalent, star_to_delta
from rigorqmu.circuits.transforms import by_kirchhoff
from rigorqmu.circuits.triangle import merged

a, b, c = sympy.symbols("a b c", positive=True)
TERMINALS = list(itertools.combinations(range(3), 2))

legs, edges = delta_to_star(a, b, c), star_to_delta(a, b, c)
print("delta to star:", legs)
print("star to delta:", edges)

# Every pair of terminals sees the same impedance, and each transform undoes the other.
delta = [(1, 2, a), (2, 0, b), (0, 1, c)]
for i, j in TERMINALS:
    assert sympy.cancel(by_kirchhoff(delta, i, j) - legs[i] - legs[j]) == 0
assert list(map(sympy.cancel, star_to_delta(*legs))) == [a, b, c]
assert list(map(sympy.cancel, delta_to_star(*edges))) == [a, b, c]

# Star k has the outer terminal k, and its leg j meets leg k of star j.
stars = [sympy.symbols(f"{name}0:3", positive=True) for name in "ABC"]
network = [
    (("hub", k), k if j == k else ("joint", j + k), stars[k][j]) for k in range(3) for j in range(3)
]
whole = merged(*stars)
for i, j in TERMINALS:
    assert sympy.cancel(equivalent(network, i, j) - whole[i] - whole[j]) == 0
print("three stars as one:", whole[0])
