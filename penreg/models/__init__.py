"""The models, which join a design, a loss, a penalty and a way to tune it."""
