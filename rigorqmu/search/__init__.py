"""The one branch-and-bound loop, its budgets and workers, and global optimisation on it."""
