"""The paper's argument: R and C are passive in `alpha(a) = sum of weight * a^2`."""

from collections.abc import Sequence

from dscgen.algebra.graph import replacing, varies
from dscgen.algebra.shifts import swapping_sides
from dscgen.algebra.terms import ONE, ZERO, Term, leaf
from dscgen.algebra.variables import Role, Var
from dscgen.maps.derive import has_lines
from dscgen.maps.scattering import incident, node_total, scattering
from dscgen.model.model import Model, Relation
from dscgen.stability.bounded_real import Port, bounded_real
from dscgen.stability.certificate import MARGIN, Certificate, Condition, NoCertificate, conditions
from dscgen.stability.links import all_faces, link_weights
from dscgen.stability.polynomials import rows_of

_MARGIN_OF_WAVES = 0.99


def passivity_certificate(model: Model) -> Certificate:
    viewed = link_weights(model)
    scatter = scattering(model)
    ports = [
        Port(incident(c), {node_total(model, c): (ONE,), incident(c): (-ONE,)}, weight)
        for c, weight in all_faces(model, viewed, signed=False).items()
    ]
    limits, premises = bounded_real(rows_of([scatter(r.term) for r in model.node]), ports)
    for weight in dict.fromkeys(port.weight for port in ports):
        premises += conditions("a weight of alpha is not positive", [[weight]], [ZERO])

    def wall(equations: Sequence[Relation]) -> Sequence[Condition] | str:
        try:
            return _face(model, equations, viewed)
        except NoCertificate as reason:
            return str(reason)

    across = {c._replace(side=1): swapping_sides()(weight) for c, weight in viewed.items()}
    is_wave = has_lines(model)
    origin = "as declared" if model.weights else "weighted by the links' admittances"
    return Certificate(
        argument=f"R and C are passive in the quadratic alpha {origin}",
        limits=limits,
        cells=premises,
        faces=_face(model, model.port, viewed | across),
        walls=[wall(each.equations) for each in model.walls],
        margin=_MARGIN_OF_WAVES if is_wave else MARGIN,
        guides=is_wave,
    )


def _face(model: Model, relations: Sequence[Relation], weights: dict[Var, Term]) -> list[Condition]:
    """The outgoing field of the step before goes in, and the incident field comes out."""

    def outgoing(channel: Var) -> Var:
        return channel._replace(role=Role.SENT)

    channels = {node_total(model, channel): channel for channel in weights}

    def split(var: Var) -> Term | None:
        plain = var._replace(delay=0)
        if plain in channels:
            a, b = incident(channels[plain]), outgoing(channels[plain])
            return leaf(a._replace(delay=var.delay)) + leaf(b._replace(delay=var.delay - 1))
        if plain._replace(role=Role.PORT) not in weights:
            raise NoCertificate("a face reads more of its cells than their outgoing fields there")
        return None

    scatter, in_waves = (
        scattering(model),
        replacing(lambda v: split(v) if varies(leaf(v)) else None),
    )
    rows = rows_of([in_waves(scatter(relation.term)) for relation in relations])
    ports = [Port(outgoing(c), {incident(c): (ONE,)}, weight) for c, weight in weights.items()]
    limits, premises = bounded_real(rows, ports)
    return limits + premises
