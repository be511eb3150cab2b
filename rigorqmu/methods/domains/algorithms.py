"""The two algorithms that bound a failure probability by sets proved to be on one side."""

from rigorqmu.methods.domains.maximal_sets import MaximalSets
from rigorqmu.methods.domains.subdivision import Subdivision

__all__ = ["MaximalSets", "Subdivision"]
