"""Diameters, modular systems and McDiarmid's inequality (Topcu, Lucas, Owhadi and Ortiz)."""
