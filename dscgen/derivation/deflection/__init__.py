"""Deflection: a scheme that extends another, as the old R plus a correction D."""
