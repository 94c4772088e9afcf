"""The graphical lasso: a sparse inverse covariance, by blocks or by greedy pursuit."""
