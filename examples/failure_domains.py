"""The four figures of the paper on failure domains, with every set proved.

Run it from anywhere; it writes its pictures into examples/output/.
"""

from pathlib import Path

from rigorqmu import cover, margin, pave, reweight

HERE = Path(__file__).resolve().parent
OUTPUT = HERE / "output"
UNIFORM = HERE / "failure_domains.toml"
OTHER_LAWS = {
    "beta(10, 1)": HERE / "failure_domains_beta_10_1.toml",
    "beta(2, 3)": HERE / "failure_domains_beta_2_3.toml",
}
OUTPUT.mkdir(exist_ok=True)

print("How far the nominal point is from failing, in half-ranges:")
for norm in ("inf", 2, 4):
    found = margin(UNIFORM, norm=norm, rtol=1e-6)
    point = ", ".join(f"{name} = {value:.5f}" for name, value in found.critical_point.items())
    print(f"  norm {norm:<3}  {found.ratio}  at {point}, where '{found.binding[0]}' fails")
found.plot().savefig(OUTPUT / "failure_domains_margin.png", dpi=130)

print("\nThe share of the domain that 250 proved sets cover:")
for method, options, paper, picture in (
    ("maximal-sets", {}, "70%", "figures_1_2"),
    ("subdivision", {"rule": "bisect"}, "78%", "figures_3_4"),
    ("subdivision", {"rule": "orthants"}, None, None),
    ("maximal-sets", {"norm": 4}, None, "quasi_ellipsoids"),
    ("subdivision", {"norm": 4}, None, None),
):
    sets = cover(UNIFORM, method=method, sets=250, laws=OTHER_LAWS, **options)
    label = " ".join([method, *(f"{key}={value}" for key, value in options.items())])
    print(f"  {label:<27} {sets.covered:.1%}" + (f"  (the paper: {paper})" if paper else ""))
    if picture:
        sets.plot().savefig(OUTPUT / f"failure_domains_{picture}.png", dpi=130)

paving = pave(UNIFORM, rtol=1e-3)
print(f"\nOne paving of {sum(paving.boxes.values()):,} boxes, weighed under three laws:")
for name, model in {"uniform": UNIFORM, **OTHER_LAWS}.items():
    print(f"  {name:<12} {reweight(model, paving).failure_probability}")
