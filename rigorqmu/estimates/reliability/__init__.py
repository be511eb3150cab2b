"""Sampled estimates for fault trees with uncertain rates. None of them is a bound."""
