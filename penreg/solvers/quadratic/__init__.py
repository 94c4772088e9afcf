"""Penalized quadratics, which are the steps of every Newton method."""
