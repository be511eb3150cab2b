"""Heuristic estimates. They may steer or cross-check; they never become bounds."""
