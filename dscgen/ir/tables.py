"""Tabulated functions in sympy expressions."""

import numpy as np
import sympy

from dscgen.ir.lookup import interpolate


class Interpolated(sympy.Function):
    """`Interpolated(x, *xs, *ys)`: linear between ascending `xs`, and constant beyond them.

    Where an abscissa is repeated it jumps, and there it has the later value.
    """

    is_real = True

    @classmethod
    def eval(cls, x: sympy.Expr, *table: sympy.Expr) -> sympy.Expr | None:
        """Interpolate at once if all arguments are numbers."""
        if not table or len(table) % 2:
            raise TypeError("Interpolated(x, *xs, *ys) needs as many ys as xs, and at least one.")
        if x.is_comparable and all(entry.is_Number for entry in table):
            xs, ys = np.array(table, dtype=float).reshape(2, -1)
            return sympy.Float(float(interpolate(float(x), xs, ys)))
        return None
