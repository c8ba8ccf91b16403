"""A spec to start from, as `dscgen new` writes it."""

from dscgen.spec import Eq, new, old, scheme


@scheme
def my_scheme(s):
    """Diffusion with decay: du/dt = div(D grad u) - k u + supply."""
    cell, faces = s.cell, s.cell.faces

    # What is declared here becomes the keys of a case file.
    u = s.field("u")
    D = s.parameter("diffusivity", above=0)
    k = s.parameter("decay", default=0, at_least=0)
    supply = s.source("supply")

    @s.per_face
    def inflow(face):
        """From the differences of u along the node vectors, so skewed cells do no harm."""
        rise = [u.p(high)[old] - u.p(high.opposite)[old] for high in faces[1::2]]
        rise[face.axis] = 2 * face.sign * (u.p(face)[new] - u.n[old])
        return D * (face.vector.T * cell.B_inverse).dot(rise)

    # Fn gives the new value at the node, u.n[new].
    change = (u.n[new] - u.n[old]) / s.tau
    s.node(Eq(change, sum(map(inflow, faces)) / cell.volume - k * u.n[new] + supply))

    # Fp gives the new values on both sides of a face, u.p(a)[new] and u.p(b)[new].
    s.port(lambda a, b: [Eq(u.p(a)[new], u.p(b)[new]), Eq(inflow(a) + inflow(b), 0)])

    # What the scheme is meant to solve. `dscgen verify` holds it to that.
    s.pde(lambda u: Eq(s.dt(u), s.div(D * s.grad(u)) - k * u + supply))

    # The first boundary kind is the default.
    @s.boundary
    def closed(face):
        return Eq(inflow(face), 0)

    @s.boundary
    def fixed(face, value):
        return Eq(u.p(face)[new], value)
