"""Segments of a time series, each with its own sparse principal component regression."""
