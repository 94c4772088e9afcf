"""Ensembles of fits on random subsets of the columns."""
