"""Finite mixtures of regressions: the objective, EM, and the search for its best solution."""
