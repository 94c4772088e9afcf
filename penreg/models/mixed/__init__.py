"""The q-Gaussian mixed model: its likelihood by groups, and its fit along a path."""
