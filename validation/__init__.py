"""Comparisons with R's packages."""
