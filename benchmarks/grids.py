"""The time of the random-set method on even grids."""

from timing import ROOT, best_time, target

import rigorqmu as rq

if __name__ == "__main__":
    model, times = rq.load(ROOT / "examples" / "rlc.toml"), {}
    for side in (500, 1000, 2000):
        cuts = {"L": side, "C": side}
        times[side] = best_time(lambda cuts=cuts: rq.cdf(model, "f", at=[4010], cuts=cuts, jobs=1))
        print(
            f"{side**2:>9,} focal elements: {times[side]:.2f} s, "
            f"{times[side] / side**2 * 1e9:.0f} ns each"
        )
    target("a million focal elements, seconds", times[1000], at_most=2)
    target(
        "time per element at 4 million over that at a quarter million",
        times[2000] / times[500] / 16,
        at_most=1.5,
    )
