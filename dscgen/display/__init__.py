"""The derived maps as sympy equations, to read and to compute with."""

from dscgen.display.derivation import Derivation, derive
from dscgen.display.maps import Map

__all__ = ["Derivation", "Map", "derive"]
