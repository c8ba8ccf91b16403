"""Stepping a problem, with a compiled kernel or with the reference interpreter."""
