"""Fits to Dask collections, whose rows are never all in one place."""
