"""Formulas: from text or sympy to a graph, its derivatives and enclosures, and a tape."""
