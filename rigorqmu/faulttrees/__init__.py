"""System reliability: structure functions, their decision diagrams, and bounds from them."""
