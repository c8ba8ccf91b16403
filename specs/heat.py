from sympy import And, Matrix, Max, Min, diag, sqrt

from dscgen.spec import Face, Spec, Value, largest_eigenvalue, old, scheme


@scheme(extends="heat_hein")
def heat(s: Spec) -> None:
    """Heat conduction: Hein's scheme, with its ports damped so that sheared cells are safe."""
    cell, faces = s.cell, s.cell.faces
    T, K, J, W = s["T"], s["conductivity"], s["J"], s["W"]
    stiffening = s.parameter("stiffening", default=0, at_least=0)

    # Only ratios of conductances decide, so a factor such as k(T) drops out of the time loop.
    unit = s.let("unit", K.trace() * cell.det_B / sum(x**2 for x in cell.B))

    def shortfall(f: Face) -> Value:
        """Of the conductance along an axis, where its two faces differ so that heat runs uphill."""
        skew = f.vector + f.opposite.vector
        needed = skew.dot(K * skew) / (cell.det_B * unit)
        return Max(0, needed - Min(W[f, f] / unit, W[f.opposite, f.opposite] / unit))

    def bend(f: Face) -> Value:
        """Zero in a linear field."""
        return T.p(f)[old] + T.p(f.opposite)[old] - 2 * T.n[old]

    added = s.let("added", [stiffening * shortfall(f) for f in faces[1::2]])
    s.override("J", lambda f: J(f) + unit * added[f.axis] * bend(f))
    pairs = diag(*(Matrix.ones(2, 2) * each for each in added))
    shape = s.let("shape", W / unit + pairs)
    s.require(
        And(*(shape[f, f] > 0 for f in faces)),
        "it is too warped for so thin a cell or so anisotropic a material. Set stiffening = 1",
    )

    # The port update is a Jacobi sweep, which converges only while this eigenvalue is below 2 w.
    scale = diag(*(1 / sqrt(shape[f, f]) for f in faces))
    w = s.let("w", Max(1, largest_eigenvalue(scale * shape * scale) / 1.6))
    s.override("D", [w * (W[f, f] + unit * added[f.axis]) for f in faces])
