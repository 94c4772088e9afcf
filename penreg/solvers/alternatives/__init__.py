"""The solvers that are used only when asked for: MIST, greedy pursuit, LARS and cvxpy."""
