"""Searches among subsets of the columns: stepwise, and under a nonlocal prior."""
