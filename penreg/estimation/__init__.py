"""From data and options to fits in the units of the data: what joins a model to the solver."""
