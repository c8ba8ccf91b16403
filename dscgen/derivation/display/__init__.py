"""The derived maps as sympy equations, to read and to compute with."""
