"""From a formula and a frame, or from arrays, to a design matrix; and again for new data."""
