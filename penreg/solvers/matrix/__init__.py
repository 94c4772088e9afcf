"""Standardized views of the design matrix: dense, sparse, or the rows of a fold."""
