"""What the benchmarks share. Targets are ratios measured within one run."""

import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
OUTSIDE_CASES = ROOT.parent / "shared" / "cases"


def best_time(function, repeats=3):
    """The least wall time of some calls, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def target(what, value, *, at_least=None, at_most=None):
    """Print a measured figure beside its target."""
    is_met = value >= at_least if at_most is None else value <= at_most
    wanted = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
    print(f"{'met   ' if is_met else 'MISSED'} {what}: {value:.3g} (target: {wanted})", flush=True)
