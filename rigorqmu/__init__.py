"""Proved bounds on the failure probability of engineered systems.

The public interface is `__all__`, `rigorqmu.circuits`, and `range`, which is left out of `__all__`
so that `import *` does not hide Python's own.
"""

import importlib as _importlib
import typing as _typing

from rigorqmu.version import __version__

if _typing.TYPE_CHECKING:  # at run time each is loaded on first use, which keeps --help quick
    from rigorqmu.analyses.cdf import cdf
    from rigorqmu.analyses.cdf_result import CdfResult
    from rigorqmu.analyses.certify import certify
    from rigorqmu.analyses.certify_result import CertifyResult
    from rigorqmu.analyses.compare_reliability import ComparisonResult, compare_reliability
    from rigorqmu.analyses.contains import ContainmentResult, contains
    from rigorqmu.analyses.cover import CoverResult, cover
    from rigorqmu.analyses.crosscheck import CrosscheckResult, anneal_diameter, crosscheck
    from rigorqmu.analyses.diameter import DiameterResult, ModulusResult, diameter, modulus
    from rigorqmu.analyses.estimate_reliability import ReliabilityEstimates, estimate_reliability
    from rigorqmu.analyses.margin import MarginResult, margin
    from rigorqmu.analyses.pave import PavingResult, pave, reweight
    from rigorqmu.analyses.range import RangeResult
    from rigorqmu.analyses.range import range as range
    from rigorqmu.analyses.reliability import reliability
    from rigorqmu.analyses.reliability_result import ReliabilityResult
    from rigorqmu.analyses.verify import VerifyResult, verify
    from rigorqmu.bounds import Bounds
    from rigorqmu.errors import ModelError
    from rigorqmu.estimates.black_box import BlackBox
    from rigorqmu.estimates.estimate import Estimate
    from rigorqmu.expression.interval import Interval
    from rigorqmu.faulttrees.architecture import Architecture
    from rigorqmu.faulttrees.tree import FaultTree
    from rigorqmu.formats.fault_tree_file import load_fault_tree
    from rigorqmu.formats.model_file import load
    from rigorqmu.model.model import Model
    from rigorqmu.probability.random_sets import RandomSet

_HOMES = {
    "analyses.cdf": ("cdf",),
    "analyses.cdf_result": ("CdfResult",),
    "analyses.certify": ("certify",),
    "analyses.certify_result": ("CertifyResult",),
    "analyses.compare_reliability": ("ComparisonResult", "compare_reliability"),
    "analyses.contains": ("ContainmentResult", "contains"),
    "analyses.cover": ("CoverResult", "cover"),
    "analyses.crosscheck": ("CrosscheckResult", "anneal_diameter", "crosscheck"),
    "analyses.diameter": ("DiameterResult", "ModulusResult", "diameter", "modulus"),
    "analyses.estimate_reliability": ("ReliabilityEstimates", "estimate_reliability"),
    "analyses.margin": ("MarginResult", "margin"),
    "analyses.pave": ("PavingResult", "pave", "reweight"),
    "analyses.range": ("RangeResult", "range"),
    "analyses.reliability": ("reliability",),
    "analyses.reliability_result": ("ReliabilityResult",),
    "analyses.verify": ("VerifyResult", "verify"),
    "bounds": ("Bounds",),
    "errors": ("ModelError",),
    "estimates.black_box": ("BlackBox",),
    "estimates.estimate": ("Estimate",),
    "expression.interval": ("Interval",),
    "faulttrees.architecture": ("Architecture",),
    "faulttrees.tree": ("FaultTree",),
    "formats.fault_tree_file": ("load_fault_tree",),
    "formats.model_file": ("load",),
    "model.model": ("Model",),
    "probability.random_sets": ("RandomSet",),
}
__all__ = [
    "Architecture",
    "BlackBox",
    "Bounds",
    "CdfResult",
    "CertifyResult",
    "ComparisonResult",
    "ContainmentResult",
    "CoverResult",
    "CrosscheckResult",
    "DiameterResult",
    "Estimate",
    "FaultTree",
    "Interval",
    "MarginResult",
    "Model",
    "ModelError",
    "ModulusResult",
    "PavingResult",
    "RandomSet",
    "RangeResult",
    "ReliabilityEstimates",
    "ReliabilityResult",
    "VerifyResult",
    "__version__",
    "anneal_diameter",
    "cdf",
    "certify",
    "compare_reliability",
    "contains",
    "cover",
    "crosscheck",
    "diameter",
    "estimate_reliability",
    "load",
    "load_fault_tree",
    "margin",
    "modulus",
    "pave",
    "reliability",
    "reweight",
    "verify",
]


def __getattr__(name: str) -> _typing.Any:
    if name == "circuits":
        return _importlib.import_module("rigorqmu.circuits")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_importlib.import_module(f"rigorqmu.{home}"), name)
    raise AttributeError(f"module 'rigorqmu' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "range"]
