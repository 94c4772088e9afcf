"""Compiled loops. They take arrays and plain numbers only, so that they cache on disk."""
