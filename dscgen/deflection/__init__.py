"""Deflection: a scheme that extends another, as the old R plus a correction D."""

from dscgen.deflection.shown import Deflection, deflection, is_deflected

__all__ = ["Deflection", "deflection", "is_deflected"]
