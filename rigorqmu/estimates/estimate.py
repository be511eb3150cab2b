"""The type of everything that is not proved."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """A heuristic figure. It can err on either side, so it has no bounds and gives no verdict."""

    value: float
    method: str
    evaluations: int
    standard_error: float | None = None

    def __str__(self) -> str:
        error = "" if self.standard_error is None else f" ± {self.standard_error:.2g}"
        return f"about {self.value:.6g}{error} (estimate, {self.method})"
