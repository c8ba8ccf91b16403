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
    STORAGE,
    UNDECIDED,
    Certificate,
    Condition,
    Maps,
    NoCertificate,
    conditions,
    stated_limits,
)
from dscgen.stability.certificates.linear_map import LinearMap, Port
from dscgen.stability.certificates.links import Weights, link_weights, rotated_weights
from dscgen.stability.certificates.polynomials import rows_of
from dscgen.stability.certificates.positive_real import UNKNOWN_FORM
from dscgen.support.cell import views

_MARGIN_OF_WAVES = 0.99  # they are most accurate near the bound; this leaves room for float32


def passivity_certificate(model: Model, is_complex: bool = False) -> Certificate:
    """Derive the conditions under which R, C and each wall are passive.

    Args:
        model: Linear, and without sources.
        is_complex: Whether its coefficients are. Their numbers then decide, as no formula does.

    Raises:
        NoCertificate: If no alpha is known, or a face reads more than its outgoing fields.
    """
    is_wave = has_link_lines(model)

    def conditions_of(linear_map: LinearMap) -> tuple[list[Condition], list[Condition]]:
        if not is_complex:
            with suppress(NoCertificate):
                found = bounded_real(linear_map.rows, linear_map.ports)
                if UNDECIDED not in found[1] or (is_wave and linear_map.is_determined):
                    return found
        if not linear_map.is_determined:
            raise NoCertificate(UNKNOWN_FORM)
        return [], [UNDECIDED]

    def at_face(linear_map: LinearMap) -> list[Condition]:
        return [each for group in conditions_of(linear_map) for each in group]

    viewed = link_weights(model)
    reflection = _reflection(model, viewed)
    if is_wave and model.step_limits and reflection.is_determined:
        limits, premises = stated_limits(model.step_limits, STORAGE), [UNDECIDED]
    else:
        limits, premises = conditions_of(reflection)
    matrix = [port.weights for port in reflection.ports]
    blocks = conditions("alpha is not positive", matrix, [ZERO] * len(matrix)) * (not is_complex)
    premises += {tuple(map(tuple, each.matrix)): each for each in blocks}.values()

    both = viewed | {
        (a._replace(side=1), b._replace(side=1)): swapping_sides()(weight)
        for (a, b), weight in viewed.items()
    }
    connection = _connection(model, model.port, both)
    walls: list[Sequence[Condition] | str] = []
    wall_maps = {}
    for number, wall in enumerate(model.walls):
        try:
            wall_maps[number] = _connection(
                model, wall.equations, both if wall.two_sided else viewed
            )
            walls.append(at_face(wall_maps[number]))
        except NoCertificate as reason:
            walls.append(str(reason))

    origin = "as declared" if model.alpha else "weighted by the links' admittances"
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


def _rows(weights: Weights) -> dict[Var, tuple[Term, ...]]:
    channels = [a for a, b in weights if a == b]
    return {a: tuple(weights.get((a, b), ZERO) for b in channels) for a in channels}


def _reflection(model: Model, viewed: Weights) -> LinearMap:
    scatter = scattering(model)
    weights: Weights = {}
    for rotation in views(model.dimension)[:, 0]:
        weights |= rotated_weights(model, viewed, int(rotation))
    ports = [
        Port(incident(c), {node_total(model, c): (ONE,), incident(c): (-ONE,)}, row)
        for c, row in _rows(weights).items()
    ]
    return LinearMap(rows_of([scatter(relation.term) for relation in model.node]), ports)


def _connection(model: Model, relations: Sequence[Relation], alpha: Weights) -> LinearMap:
    """The outgoing field of the step before goes in, and the incident field comes out."""
    weights = _rows(alpha)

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
