from sympy import Matrix, Max, Min, diag, sqrt

from dscgen.spec import Eq, Face, Spec, Value, largest_eigenvalue, old, scheme


@scheme(extends="heat_hein")
def heat(s: Spec) -> None:
    """Heat conduction on any valid mesh: Hein's scheme, made safe on sheared and warped cells."""
    cell, faces = s.cell, s.cell.faces
    T, K, J, W = s["T"], s["conductivity"], s["J"], s["W"]

    # Only ratios of conductances decide, so a factor such as k(T) drops out of the time loop.
    unit = s.let("unit", K.trace() * cell.det_B / sum(x**2 for x in cell.B))

    # The safeguards look at a ring's cross-section, whose depth they leave out.
    flat = Matrix([W[f.index, :] / f.depth for f in faces])

    def shortfall(f: Face) -> Value:
        """Where opposite faces differ much, heat runs uphill unless their axis conducts enough."""
        skew = f.vector / f.depth + f.opposite.vector / f.opposite.depth
        across = cell.det_B * cell.B_inverse[:, f.axis]
        direct = across.dot(K * across)
        sideways = skew.dot(K * skew) - skew.dot(K * across) ** 2 / direct
        needed = (sideways + direct / 16) / (cell.det_B * unit)
        return Max(0, needed - Min(flat[f, f] / unit, flat[f.opposite, f.opposite] / unit))

    def evening(f: Face, added: Value) -> Value:
        """In the flat tetrahedra of a foil, opposite faces must also weigh their bend alike."""
        own, other = flat[f, f] / (2 * unit), flat[f.opposite, f.opposite] / (2 * unit)
        edge, across = cell.B[f.axis, :].T, cell.det_B * cell.B_inverse[:, f.axis]
        resisting = edge.dot(K.adjugate() * edge) / K.det(method="laplace")
        obliquity = unit * (resisting / cell.det_B - cell.det_B / across.dot(K * across))
        excess = (own - other) ** 2 * obliquity / (2 * (own + other) + 4 * added)
        return (1 - 1 / sqrt(Max(1, excess / 30))) * (other - own) / 2

    def bend(f: Face) -> Value:
        """Zero in a linear field."""
        return T.p(f)[old] + T.p(f.opposite)[old] - 2 * T.n[old]

    # The constants are from trials on random meshes. Mild and tapered cells have no shortfall.
    added = s.let("added", [3 * shortfall(f) for f in faces[1::2]])
    evened = s.let("evened", [evening(f, added[f.axis]) for f in faces[1::2]])
    extra = [added[f.axis] + f.sign * evened[f.axis] for f in faces]
    s.override("J", lambda f: J(f) + f.depth * unit * extra[f.index] * bend(f))

    # The port update is a Jacobi sweep, which converges only while this eigenvalue is below 2 w.
    bending = Matrix([[extra[i.index] * int(i.axis == j.axis) for j in faces] for i in faces])
    shape = s.let("shape", flat / unit + bending)
    scale = diag(*(1 / sqrt(shape[f, f]) for f in faces))
    w = s.let("w", Max(1, largest_eigenvalue(scale * shape * scale) / 1.6))
    s.override("D", [w * (W[f, f] + f.depth * unit * extra[f.index]) for f in faces])

    s.pde(lambda T: Eq(s["heat_capacity"] * s.dt(T), s.div(K * s.grad(T)) + s["power"]))
