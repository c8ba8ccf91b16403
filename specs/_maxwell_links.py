"""What the node and the walls of `maxwell` see of its links.

All of it is named, so that another node, an absorbing layer or a lossy wall can change it. In
`maxwell` alone each name is simply a voltage or a current of the channels `V`.
"""

from _links import PerFace
from sympy import diag, sqrt

from dscgen.spec import Face, Spec, Value, new


def name_links(s: Spec, V: Value, i: PerFace, j: PerFace) -> tuple[PerFace, ...]:
    """Return each link's voltage and current at the node, and its part in the two laws."""
    scaled, zero, r = (s.let(name, 0) for name in ("scaled_links", "no_voltage", "link_damping"))

    def plane(f: Face) -> Value:
        return diag(*f.tangential([1, 1, 1]))

    @s.per_face
    def link_aspect(f: Face) -> Value:
        """The Cayley transform of `root`. It has no trace, so that root's determinant is 1."""
        metric = f.edges * f.edges.T / f.area
        trace = sqrt(metric.trace() + 2)
        return scaled * (2 * metric - metric.trace() * plane(f)) / (trace * (trace + 2))

    @s.per_face
    def root(f: Face) -> Value:
        """The root of a link's impedance: 1, or with scaled links that of its face's metric."""
        square = (link_aspect(f) * link_aspect(f)).trace() / 2
        return ((1 + square) * plane(f) + 2 * link_aspect(f)) / (1 - square)

    @s.per_face
    def inverse_root(f: Face) -> Value:
        return f.outward.hat().T * root(f) * f.outward.hat()

    @s.per_face
    def voltage(f: Face) -> Value:
        return root(f) * V.p(f)[new]

    @s.per_face
    def current(f: Face) -> Value:
        return inverse_root(f) * i(f)

    @s.per_face
    def wall_voltage(f: Face) -> Value:
        """What a lossy wall adds to the wave that an electric one returns, and so to all totals."""
        return f.tangential([zero] * 3)

    @s.per_face
    def node_voltage(f: Face) -> Value:
        return V.n(f)[new] + wall_voltage(f) - r * (j(f) + wall_voltage(f))

    @s.per_face
    def node_current(f: Face) -> Value:
        return j(f) + wall_voltage(f) - r * (V.n(f)[new] + wall_voltage(f))

    @s.per_face
    def ampere_drive(f: Face) -> Value:
        return current(f) + inverse_root(f) * wall_voltage(f)

    @s.per_face
    def faraday_drive(f: Face) -> Value:
        return (voltage(f) + root(f) * wall_voltage(f)).cross(f.outward)

    return node_voltage, node_current, ampere_drive, faraday_drive
