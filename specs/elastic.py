from _links import link_lines
from sympy import Matrix, Max, eye, sqrt

from dscgen.spec import Eq, Face, Spec, Value, given, mean_product, new, old, scheme, total


@scheme
def elastic(s: Spec) -> None:
    """Waves in an isotropic elastic solid, on any hexahedra or, in plane strain, quadrilaterals."""
    cell, faces, tau, size = s.cell, s.cell.faces, s.tau, s.cell.dimension
    rho = s.parameter("density", above=0)
    E = s.parameter("youngs_modulus", above=0)
    nu = s.parameter("poisson_ratio", above=-1, at_most=0.5)
    force = s.source("force", "vector")
    s.require(2 * nu < 1, "poisson_ratio must be below 0.5, or P waves are infinitely fast")
    mu = s.let("mu", E / (2 + 2 * nu))
    lam = s.let("lambda", 2 * mu * nu / (1 - 2 * nu))

    def hooke(G: Value) -> Value:
        return lam * G.trace() * eye(size) + mu * (G + G.T)

    link = s.channels("link", shape="vector")
    v, stress = s.variable("v", "vector"), s.variable("stress", "tensor")
    sections = s.let("sections", cell.det_B * cell.B_inverse)  # their vectors, as columns

    # Links hold a mass Y tau / 2 and a compliance tau / (2 Y) each. With these impedances they hold
    # no more than the cell has, under any strain, for as long as tau <= transit.
    stiffness = (size * Max(lam, 0) + 2 * mu) * sections.T * cell.B_inverse
    w = s.let("w", [sum(map(abs, stiffness[f.axis, :])) for f in faces[1::2]])
    transit = s.let("transit", sqrt(rho * cell.volume / sum(w)))
    Y = s.let("Y", transit * w)
    s.limit_step(transit - tau)
    s.alpha("link", lambda f: Y[f.axis])

    i, j = link_lines(s, link, lambda f: Y[f.axis])  # the forces on the cell, at port and node
    for f in faces[1::2]:
        s.node(Eq((link.n(f)[new] + link.n(f.opposite)[new]) / 2, v[new]))
        s.node(Eq((j(f) - j(f.opposite)) / 2, stress[new] * sections[:, f.axis]))
    pull = total(map(i, faces)) + force * cell.volume
    s.node(Eq(rho * cell.volume * (v[new] - v[old]) / tau, pull), name="momentum")
    rises = Matrix.hstack(*(link.p(f)[new] - link.p(f.opposite)[new] for f in faces[1::2]))
    s.node(Eq((stress[new] - stress[old]) / tau, hooke(rises * cell.B_inverse.T)), name="hooke")

    s.wall_output("v", lambda f: link.p(f)[new])
    s.wall_output("traction", lambda f: i(f) / f.area)
    s.wall_output("outflow", lambda f: -mean_product(link.p(f)[new], i(f)) / f.area)
    s.pde(
        lambda v, stress: [
            Eq(rho * s.dt(v), s.div(stress) + force),
            Eq(s.dt(stress), hooke(s.grad(v))),
        ]
    )

    @s.boundary(traction=given("vector"))
    def free(f: Face, traction: Value = 0) -> Value:
        """Free, or under a force per area."""
        return Eq(i(f), traction * f.area)

    @s.boundary(velocity=given("vector"))
    def fixed(f: Face, velocity: Value = 0) -> Value:
        """Clamped, or driven."""
        return Eq(link.p(f)[new], velocity)

    @s.boundary
    def sliding(f: Face) -> Value:
        """A plane of symmetry: no motion across it, and no force along it."""
        across = f.normal * f.normal.T
        return Eq(Y[f.axis] * across * link.p(f)[new] + (eye(size) - across) * i(f), 0)

    @s.boundary(incident=given("vector"))
    def matched(f: Face, incident: Value = 0) -> Value:
        """Absorbs P and S waves at normal incidence, and feeds in one of this velocity."""
        across = f.normal * f.normal.T
        Z = sqrt(rho * (lam + 2 * mu)) * across + sqrt(rho * mu) * (eye(size) - across)
        return Eq(i(f), f.area * Z * (2 * incident - link.p(f)[new]))
