"""Proved bounds on the failure probability of engineered systems.

The names in `__all__` are the whole public interface; the modules below are internal.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from rigorqmu.version import __version__

if (
    TYPE_CHECKING
):  # for type checkers and editors; at run time `__getattr__` loads each on first use
    from rigorqmu.analyses.certify import CertifyResult, certify
    from rigorqmu.bounds import Bounds
    from rigorqmu.errors import ModelError
    from rigorqmu.estimates.estimate import Estimate
    from rigorqmu.expression.interval import Interval
    from rigorqmu.formats.model_file import load
    from rigorqmu.model.model import Model

_HOMES = {
    "analyses.cdf": ("cdf",),
    "analyses.cdf_result": ("CdfResult",),
    "analyses.certify": ("certify",),
    "analyses.certify_result": ("CertifyResult",),
    "analyses.crosscheck": ("CrosscheckResult", "anneal_diameter", "crosscheck"),
    "analyses.diameter": ("DiameterResult", "ModulusResult", "diameter", "modulus"),
    "analyses.margin": ("MarginResult", "margin"),
    "analyses.pave": ("pave", "reweight"),
    "analyses.reliability": ("ReliabilityResult", "reliability"),
    "analyses.range": ("RangeResult", "range"),
    "analyses.verify": ("VerifyResult", "verify"),
    "bounds": ("Bounds",),
    "errors": ("ModelError",),
    "estimates.estimate": ("Estimate",),
    "expression.interval": ("Interval",),
    "formats.model_file": ("load",),
    "model.model": ("Model",),
    "probability.random_sets": ("RandomSet",),
}
__all__ = [
    "Bounds",
    "CertifyResult",
    "Estimate",
    "Interval",
    "Model",
    "ModelError",
    "__version__",
    "certify",
    "load",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"rigorqmu.{home}"), name)
    raise AttributeError(f"module 'rigorqmu' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
