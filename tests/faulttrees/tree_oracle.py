"""Random fault trees, and their probabilities from truth tables in exact rationals."""

import itertools
import math
from fractions import Fraction
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def random_gates(rng, events, count, coherent=False):
    """Gates as (kind, needed, [(name, negated)]); the last is the top."""
    names, gates = list(events), {}
    for k in range(count):
        kind = rng.choice(["and", "or", "and", "or", "atleast"] + ["xor"] * (not coherent))
        pool = names + names[-4:] * 2
        args = [
            (rng.choice(pool), not coherent and rng.random() < 0.2)
            for _ in range(rng.randint(2, 4))
        ]
        gates[f"g{k}"] = (kind, rng.randint(1, len(args)), args)
        names.append(f"g{k}")
    return gates


def as_text(gates):
    texts = {}
    for name, (kind, needed, args) in gates.items():
        parts = ["not " * negated + arg for arg, negated in args]
        texts[name] = (
            f"atleast({needed}, {', '.join(parts)})"
            if kind == "atleast"
            else f" {kind} ".join(parts)
        )
    return texts


def holds(gates, state):
    values = dict(state)
    for name, (kind, needed, args) in gates.items():
        count = sum(values[arg] != negated for arg, negated in args)
        outcomes = {"and": count == len(args), "or": count > 0, "xor": count % 2 == 1}
        values[name] = outcomes.get(kind, count >= needed)
    return values[name]


def failing_states(gates, events):
    states = itertools.product((False, True), repeat=len(events))
    return [state for state in states if holds(gates, zip(events, state))]


def probability(states, chances):
    """`chances` lists each event's probability, as a Fraction or an Arb ball."""
    terms = (math.prod(p if up else 1 - p for up, p in zip(state, chances)) for state in states)
    return sum(terms, 0 * chances[0])


def random_chance(rng):
    small = Fraction(rng.randint(1, 999), 10 ** rng.choice([3, 3, 3, 5, 12, 30]))
    return rng.choice([small] * 6 + [1 - small, 1 - small, Fraction(0), Fraction(1)])


def contains(bounds, exact):
    """For a Fraction or an Arb ball, with no tolerance."""
    if isinstance(exact, Fraction | int):
        return bounds.lower <= exact <= bounds.upper
    return bool(exact >= bounds.lower) and bool(exact <= bounds.upper)
