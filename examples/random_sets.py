"""Tables 1 to 3 and both figures of Xu, Wen and Liu, with and without the tails that they drop."""

import itertools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rigorqmu as rq

HERE = Path(__file__).parent
MODEL = rq.load(HERE / "rlc.toml")
BAND = (4010, 4210)
PI = rq.Interval("pi")


def marginal(name, start, stop, parts):
    """Even cells of the tolerance, with their exact masses."""
    cuts = np.linspace(start, stop, parts + 1).tolist()
    return [(rq.Interval(a, b), float(MODEL.mass(name, a, b))) for a, b in itertools.pairwise(cuts)]


def tailless(l_parts, c_parts):
    """The paper's focal elements, images and masses. Their sum is short of 1."""
    cells = itertools.product(marginal("L", 45, 55, l_parts), marginal("C", 28.5, 31.5, c_parts))
    return [(l, c, 10**6 / (2 * PI * (l * c).sqrt()), p * q) for (l, p), (c, q) in cells]


def curves(elements, y):
    lower = sum(mass * (image.upper <= y) for _, _, image, mass in elements)
    return lower, sum(mass * (image.lower <= y) for _, _, image, mass in elements)


def print_tables():
    for number, arguments in ((1, ("L", 45, 55, 10)), (2, ("C", 28.5, 31.5, 6))):
        print(f"Table {number}")
        for cell, mass in marginal(*arguments):
            print(f"  {arguments[0]} in {cell!s:14} {mass:.4f}")
    print("Table 3")
    for l, c, image, mass in tailless(10, 6):
        print(f"  {l!s:10} x {c!s:12} {mass:.4f}  f in [{image.lower:.1f}, {image.upper:.1f}]")


def draw_circuit(axes):
    turn = np.linspace(0, 1, 400)
    coil = 1.6 + turn, 1 + 0.13 * np.abs(np.sin(4 * np.pi * turn))
    zigzag = np.linspace(0.4, 1.2, 13), 1 + 0.09 * np.array([0, 1, 0, -1] * 3 + [0])
    source = 0.18 * np.cos(2 * np.pi * turn), 0.5 + 0.18 * np.sin(2 * np.pi * turn)
    wires = [([0, 0, 0.4], [0.68, 1, 1]), ([1.2, 1.6], [1, 1]), ([2.6, 3, 3], [1, 1, 0.56])]
    wires += [
        ([3, 3, 0, 0], [0.44, 0, 0, 0.32]),
        ([2.8, 3.2], [0.56] * 2),
        ([2.8, 3.2], [0.44] * 2),
    ]
    for line in (coil, zigzag, source, *wires):
        axes.plot(*line, color="black")
    for x, y, text in ((0.8, 1.25, "R"), (2.1, 1.25, "L"), (3.35, 0.5, "C"), (0, 0.5, "~")):
        axes.text(x, y, text, ha="center", va="center", size=13)
    axes.set(aspect="equal", title="The series RLC circuit", ylim=(-0.2, 1.5))
    axes.set_axis_off()


def main():
    print_tables()
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    panels, ys = figure.subplots(1, 3), np.linspace(3850, 4400, 551)
    draw_circuit(panels[0])
    random = np.random.default_rng(0)
    products = random.normal(50, 5 / 3, 10**6) * random.normal(30, 0.5, 10**6)
    sampled = np.searchsorted(np.sort(1e6 / (2 * np.pi * np.sqrt(products))), ys) / 10**6
    for axes, (l_parts, c_parts) in zip(panels[1:], ((10, 6), (50, 44))):
        result = rq.cdf(MODEL, "f", at=ys, band=BAND, cuts={"L": l_parts, "C": c_parts})
        elements = tailless(l_parts, c_parts)
        (a_lower, a_upper), (b_lower, b_upper) = (curves(elements, y) for y in BAND)
        print(
            f"{l_parts} x {c_parts}: {result.grid.vertex_evaluations} evaluations. The band's "
            f"probability is in {result.band_probability}; without tails, as in the paper, "
            f"[{b_lower - a_upper:.5f}, {b_upper - a_lower:.5f}], from masses that sum to "
            f"{sum(mass for *_, mass in elements):.6f}."
        )
        lower, upper = np.array([(point.lower, point.upper) for point in result.cdf]).T
        axes.fill_between(ys, lower, upper, color="#b9d1ec", label="guaranteed")
        for curve, label in zip(curves(elements, ys), ("tails dropped", None)):
            axes.plot(ys, curve, color="#b42318", lw=0.8, label=label)
        axes.plot(ys, sampled, "--", color="#d97706", label="Monte Carlo (estimate)")
        axes.set(title=f"{l_parts} x {c_parts} focal elements", xlabel="f (kHz)", ylabel="CDF")
    panels[2].legend(loc="lower right", fontsize=8)
    (HERE / "output").mkdir(exist_ok=True)
    figure.savefig(HERE / "output" / "random_sets.png", dpi=120)


if __name__ == "__main__":
    main()
