"""Plots of labelled values. matplotlib is imported only when one is drawn."""
