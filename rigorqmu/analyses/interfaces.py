"""What a modular analysis shows of the signals between subsystems."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from rigorqmu.arithmetic.exact import outward_text
from rigorqmu.bounds import Bounds
from rigorqmu.methods.concentration.modular import Network
from rigorqmu.report import figures
from rigorqmu.report.document import Figure, Table


@dataclass(frozen=True)
class Interface:
    subsystem: str
    level: int  # 1 for a subsystem that only inputs feed
    feeders: tuple[str, ...]
    range: Bounds  # contains every value of the signal
    diameter: Bounds


def interfaces_of(network: Network) -> dict[str, Interface]:
    found = {}
    for name in network.modules:
        signal, diameter = network.signals[name], network.outline(name).diameter
        bounds = Bounds(*signal.range.ends()), Bounds(*diameter.ends())
        found[name] = Interface(signal.subsystem, signal.level, signal.feeders, *bounds)
    return found


def interface_parts(
    interfaces: Mapping[str, Interface], path: tuple[str, ...]
) -> tuple[Table, Figure]:
    rows = [
        [
            name,
            part.subsystem,
            str(part.level),
            str(part.range),
            outward_text(0, part.diameter.upper)[1],
        ]
        for name, part in sorted(interfaces.items(), key=lambda item: -item[1].level)
    ]
    columns = ["signal", "subsystem", "level", "box", "diameter at most"]
    nodes = {name: (part.subsystem, part.feeders) for name, part in interfaces.items()}
    caption = "The marked path carries most of the largest subdiameter: " + " > ".join(path) + "."
    return Table("Interfaces", columns, rows), Figure(
        "Subsystems", figures.network(nodes, path), caption
    )
