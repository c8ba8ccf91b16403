"""Deflection: a scheme that extends another, as the old R plus a correction D."""

from dscgen.deflection.shown import Deflection, derive_deflection, is_deflected

__all__ = ["Deflection", "derive_deflection", "is_deflected"]
