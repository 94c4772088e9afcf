"""Standard errors, tests and intervals: one file a method, on arrays."""
