from dscgen.spec import Eq, new, old, scheme


@scheme(dimensions=2)
def upwind(s):
    """c_t + c_x = 0. The port holds the upwind value."""
    cell, c = s.cell, s.field("c")

    def share(f):
        return (1 + f.normal[0]) / 2 * f.of(c.n[old])

    s.port(lambda a, b: [Eq(c.p(f)[new], share(a) + share(b)) for f in (a, b)])
    s.node(
        Eq(
            cell.volume * (c.n[new] - c.n[old]) / s.tau,
            -sum(f.vector[0] * c.p(f)[new] for f in cell.faces),
        )
    )

    @s.boundary
    def outflow(f):
        return Eq(c.p(f)[new], c.n[old])

    @s.boundary
    def inflow(f, value):
        return Eq(c.p(f)[new], value)
