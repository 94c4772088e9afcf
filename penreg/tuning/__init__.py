"""Choosing `lam`, for any model: `select` applies a rule to a `PathEstimator`."""
