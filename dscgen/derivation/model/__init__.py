"""A spec's equations as checked terms: the boundary between sympy and the generator."""
