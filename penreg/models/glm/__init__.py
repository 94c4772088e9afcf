"""Penalized linear, generalized linear and Cox models."""
