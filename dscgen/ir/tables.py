"""Tabulated functions in sympy expressions."""

import numpy as np
import sympy


class Interpolated(sympy.Function):
    """`Interpolated(x, *xs, *ys)`: linear between ascending `xs`, and constant beyond them."""

    is_real = True

    @classmethod
    def eval(cls, x: sympy.Expr, *table: sympy.Expr) -> sympy.Expr | None:
        if not table or len(table) % 2:
            raise TypeError("Interpolated(x, *xs, *ys) needs as many ys as xs, and at least one.")
        if x.is_comparable and all(entry.is_Number for entry in table):
            xs, ys = np.array(table, dtype=float).reshape(2, -1)
            return sympy.Float(float(np.interp(float(x), xs, ys)))
        return None
