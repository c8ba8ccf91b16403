from sympy import Max, diag, sqrt

from dscgen.spec import Spec, largest_eigenvalue, scheme


@scheme(extends="heat_hein")
def heat(s: Spec) -> None:
    """Heat conduction on any valid mesh: Hein's scheme, with its ports damped on sheared cells."""
    W = s["W"]
    y = [W[i, i] for i in s.cell.faces]
    scale = diag(*(1 / sqrt(y_i) for y_i in y))

    # The port update is a Jacobi sweep, which converges only while this eigenvalue is below 2 w.
    w = s.let("w", Max(1, largest_eigenvalue(scale * W * scale) / 1.6))
    s.override("D", [w * y_i for y_i in y])
