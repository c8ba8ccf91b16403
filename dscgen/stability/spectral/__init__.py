"""Searching the linearised step for a mode that grows."""
