"""Distributions of formulas from those of their independent parts."""
