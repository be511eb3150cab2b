"""Three ways to get a system's failure probability at many samples and times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from rigorqmu.arithmetic.arrays import Intervals
from rigorqmu.faulttrees.diagram import Chances
from rigorqmu.faulttrees.structure import Structure
from rigorqmu.faulttrees.system import System, at_times
from rigorqmu.faulttrees.taylor import Taylor

_SIMULATED_BYTES = 1 << 25  # of gates' bits held at a time


class Evaluator(Protocol):
    def __call__(self, chances: Chances) -> np.ndarray:
        """From chances whose boxes are samples by times, to [sample, time]."""


class ByDiagram:
    def __init__(self, system: System, times: np.ndarray) -> None:
        self.diagram, self.times = system.diagram, len(times)

    def __call__(self, chances: Chances) -> np.ndarray:
        return self.diagram.bound(chances, upward=True).reshape(-1, self.times)


class SuccessTree:
    """Simulates the gates on words of 64 trials each, so it needs no diagram.

    Each sample has trials of its own, and a component keeps its fate in a trial through all times.
    """

    def __init__(
        self,
        structure: Structure,
        root: int,
        times: np.ndarray,
        trials: int,
        rng: np.random.Generator,
    ) -> None:
        self.structure, self.root, self.rng = structure, root, rng
        self.times, self.words = len(times), -(-trials // 64)
        gates = [structure.gates[node] for node in structure.under(root)]
        numbers = sorted(gate.number for gate in gates if gate.op == "event")
        self.rows = {number: row for row, number in enumerate(numbers)}
        self.batch = max(1, _SIMULATED_BYTES // (8 * self.words * self.times * (len(gates) + 8)))

    def __call__(self, chances: Chances) -> np.ndarray:
        samples = chances.failed.lo.shape[1] // self.times
        failed = chances.failed.lo.reshape(-1, samples, self.times)
        starts = range(0, samples, self.batch)
        return np.concatenate([self._simulate(failed[:, k : k + self.batch]) for k in starts])

    def _simulate(self, failed: np.ndarray) -> np.ndarray:
        def bits(number: int) -> np.ndarray:
            fates = self.rng.random((failed.shape[1], 1, 64 * self.words))
            return np.packbits(fates < failed[self.rows[number], :, :, None], axis=-1).view(
                np.uint64
            )

        true = ~np.zeros((*failed.shape[1:], self.words), np.uint64)
        down = self.structure.evaluate(self.root, bits, true)
        return np.asarray(np.bitwise_count(down).sum(axis=-1) / (64 * self.words))


class Surrogate:
    """At each time, the Taylor polynomial around whichever centre is nearest to the sample."""

    def __init__(self, system: System, times: np.ndarray, centres: np.ndarray, order: int) -> None:
        self.polynomials = [
            [
                Taylor(system.diagram, chances.at([k]), order)
                for chances in [system.chances(at_times(Intervals(centres), Intervals(time)))]
                for k in range(centres.shape[1])
            ]
            for time in times
        ]
        self.proved_error = 0.0  # over the samples so far, at the first of the times

    def __call__(self, chances: Chances) -> np.ndarray:
        count = len(self.polynomials)
        columns = [
            self._at(chances.failed[:, k::count], polynomials, is_proved=k == 0)
            for k, polynomials in enumerate(self.polynomials)
        ]
        return np.column_stack(columns)

    def _at(self, failed: Intervals, polynomials: Sequence[Taylor], is_proved: bool) -> np.ndarray:
        distances = [np.square(failed.lo - taylor.centre.lo).sum(axis=0) for taylor in polynomials]
        nearest, guesses = np.argmin(distances, axis=0), np.empty(failed.lo.shape[1])
        for k, taylor in enumerate(polynomials):
            if (chosen := nearest == k).any():
                guesses[chosen] = np.clip(taylor.guess(failed.lo[:, chosen]), 0.0, 1.0)
                if is_proved:
                    error = (taylor.enclosure(failed[:, chosen]) - guesses[chosen]).magnitude()
                    self.proved_error = max(self.proved_error, float(error.max()))
        return guesses
