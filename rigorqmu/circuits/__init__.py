"""Networks of inductors or resistors: Δ–Y transforms, reduction, and the Sierpinski circuit."""

from rigorqmu.circuits.networks import equivalent
from rigorqmu.circuits.transforms import delta_to_star, star_to_delta
from rigorqmu.circuits.triangle import sierpinski

__all__ = ["delta_to_star", "equivalent", "sierpinski", "star_to_delta"]
