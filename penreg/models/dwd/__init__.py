"""Sparse distance-weighted discrimination."""
