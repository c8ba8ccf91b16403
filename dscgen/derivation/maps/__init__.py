"""The reflection and connection maps of a model, as one cycle with the least state."""
