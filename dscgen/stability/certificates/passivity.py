"""The paper's argument: R and C are passive in `alpha(a) = sum of weight * a^2`."""

from collections.abc import Sequence
from contextlib import suppress

from dscgen.derivation.maps.derive import has_link_lines
from dscgen.derivation.maps.scattering import incident, node_total, scattering
from dscgen.derivation.model.model import Model, Relation
from dscgen.ir.graph import replacing, varies
from dscgen.ir.shifts import swapping_sides
from dscgen.ir.terms import ONE, ZERO, Term, leaf
from dscgen.ir.variables import Role, Var
from dscgen.stability.certificates.bounded_real import bounded_real
from dscgen.stability.certificates.certificate import (
    MARGIN,
    UNDECIDED,
    Certificate,
    Condition,
    Maps,
    NoCertificate,
    conditions,
)
from dscgen.stability.certificates.linear_map import LinearMap, Port
from dscgen.stability.certificates.links import all_faces, link_weights
from dscgen.stability.certificates.polynomials import rows_of
from dscgen.stability.certificates.positive_real import UNKNOWN_FORM

_MARGIN_OF_WAVES = 0.99


def passivity_certificate(model: Model, is_complex: bool = False) -> Certificate:
    def conditions_of(linear_map: LinearMap) -> tuple[list[Condition], list[Condition]]:
        if not is_complex:
            with suppress(NoCertificate):
                return bounded_real(linear_map.rows, linear_map.ports)
        if not linear_map.is_determined:
            raise NoCertificate(UNKNOWN_FORM)
        return [], [UNDECIDED]

    def at_face(linear_map: LinearMap) -> list[Condition]:
        return [each for group in conditions_of(linear_map) for each in group]

    viewed = link_weights(model)
    reflection = _reflection(model, viewed)
    limits, premises = conditions_of(reflection)
    for weight in () if is_complex else dict.fromkeys(port.weight for port in reflection.ports):
        premises += conditions("a weight of alpha is not positive", [[weight]], [ZERO])

    across = {c._replace(side=1): swapping_sides()(weight) for c, weight in viewed.items()}
    connection = _connection(model, model.port, viewed | across)
    walls: list[Sequence[Condition] | str] = []
    wall_maps = {}
    for number, wall in enumerate(model.walls):
        try:
            wall_maps[number] = _connection(model, wall.equations, viewed)
            walls.append(at_face(wall_maps[number]))
        except NoCertificate as reason:
            walls.append(str(reason))

    is_wave = has_link_lines(model)
    origin = "as declared" if model.weights else "weighted by the links' admittances"
    return Certificate(
        argument=f"R and C are passive in the quadratic alpha {origin}",
        limits=limits,
        cells=premises,
        faces=at_face(connection),
        walls=walls,
        margin=_MARGIN_OF_WAVES if is_wave else MARGIN,
        guides=is_wave,
        maps=Maps(reflection, connection, wall_maps),
    )


def _reflection(model: Model, viewed: dict[Var, Term]) -> LinearMap:
    scatter = scattering(model)
    ports = [
        Port(incident(c), {node_total(model, c): (ONE,), incident(c): (-ONE,)}, weight)
        for c, weight in all_faces(model, viewed, signed=False).items()
    ]
    return LinearMap(rows_of([scatter(relation.term) for relation in model.node]), ports)


def _connection(model: Model, relations: Sequence[Relation], weights: dict[Var, Term]) -> LinearMap:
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
    return LinearMap(rows, ports)
