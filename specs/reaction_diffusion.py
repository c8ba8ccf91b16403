from dscgen.spec import Eq, Face, Spec, Value, new, old, scheme


@scheme
def reaction_diffusion(s: Spec) -> None:
    """Fisher's equation, du/dt = div(D grad u) + r u (1 - u)."""
    cell, faces = s.cell, s.cell.faces
    u = s.field("u")
    D = s.parameter("diffusivity", above=0)
    r = s.parameter("rate")

    @s.per_face
    def J(face: Face) -> Value:
        """The inflow, from differences of u along the node vectors."""
        rise = [u.p(high)[old] - u.p(high.opposite)[old] for high in faces[1::2]]
        rise[face.axis] = 2 * face.sign * (u.p(face)[new] - u.n[old])
        return D * (face.vector.T * cell.B_inverse).dot(rise)

    growth = r * u.n[old] * (1 - u.n[old])
    s.node(Eq((u.n[new] - u.n[old]) / s.tau, sum(map(J, faces)) / cell.volume + growth))
    s.port(lambda a, b: [Eq(u.p(a)[new], u.p(b)[new]), Eq(J(a) + J(b), 0)])
    s.pde(lambda u: Eq(s.dt(u), s.div(D * s.grad(u)) + r * u * (1 - u)))

    @s.boundary
    def closed(face: Face) -> Value:
        return Eq(J(face), 0)

    @s.boundary
    def fixed(face: Face, value: Value) -> Value:
        return Eq(u.p(face)[new], value)
