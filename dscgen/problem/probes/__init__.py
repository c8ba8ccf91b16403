"""Probes: what a run records, and how that follows from the outputs."""
