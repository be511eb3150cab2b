"""Probabilities by dividing the inputs into boxes, with linearised boundary cells."""
