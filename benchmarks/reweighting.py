"""Re-weighting a saved paving of a million boxes, beside paving as many boxes anew."""

import tempfile
from pathlib import Path

from timing import ROOT, best_time, target

from rigorqmu import load, pave, reweight

BOXES = 1_000_000


def paved(model, rtol):
    return pave(model, rtol=rtol, time_limit=600, jobs=1)


def tolerance_for_a_million(model):
    """In two inputs the gap is inversely proportional to the number of boxes."""
    rtol = 1e-2
    while (count := sum((found := paved(model, rtol)).boxes.values())) < BOXES:
        bounds = found.failure_probability
        rtol = 0.99 * bounds.width / bounds.upper * max(count / BOXES, 0.1)
    return rtol, found


def main():
    examples = ROOT / "examples"
    for name in ("failure_domains", "failure_domains_beta_2_3"):
        model = load(examples / f"{name}.toml")
        rtol, paving = tolerance_for_a_million(model)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "saved.paving")
            paving.save(path)
            size = path.stat().st_size
            again = best_time(lambda: reweight(model, path))  # noqa: B023
        anew = best_time(lambda: paved(model, rtol), repeats=2)  # noqa: B023
        print(
            f"{name}: {sum(paving.boxes.values()):,} boxes in {size / 1e6:.1f} MB; paving anew "
            f"{anew:.2f} s, reading the file and re-weighting {again:.3f} s"
        )
        target("times faster than paving anew", anew / again, at_least=5)


if __name__ == "__main__":
    main()
