"""The energy argument, for schemes that relax towards a balance of fluxes.

A step is `M dx = -A x` in the port and node totals `x`, and both matrices are sums over cells and
walls. If `A` is symmetric, the step changes `x A x` by `-dx (M + M^T - A) dx`. So the energy
cannot grow when each cell's `A` and `M + M^T - A` are positive semi-definite.
"""

from collections.abc import Sequence

from dscgen.derivation.model.model import Model, WallModel
from dscgen.ir.graph import replacing
from dscgen.ir.terms import ONE, TIME_STEP, ZERO, Term, call, leaf, total
from dscgen.ir.variables import Role, Var
from dscgen.stability.certificates.certificate import (
    MARGIN,
    Certificate,
    Condition,
    Matrix,
    NoCertificate,
    conditions,
)
from dscgen.stability.certificates.links import all_faces, fluxes, usual_sign
from dscgen.stability.certificates.polynomials import Row, degree, entry, plus, rows_of
from dscgen.support.cell import VIEWED_FACE, tangents


def energy_certificate(model: Model, is_nonlinear: bool = False) -> Certificate:
    through = fluxes(model)
    try:
        rows = _cell_rows(model, through)
    except NoCertificate:  # the port equations may balance the flux per area
        through = {channel: _face_area(model.dimension) * flux for channel, flux in through.items()}
        rows = _cell_rows(model, through)
    ports = len(rows) - len(model.node)
    newest, steady, nyquist = _matrices(rows)
    scale = [row[i] for i, row in enumerate(newest)]
    limits = conditions("the step is too long for the energy to fall", nyquist, scale)

    doubled = replacing(lambda var: 2 * TIME_STEP if var.role == Role.STEP else None)
    uncoupled = [
        [doubled(x) if i == j or max(i, j) >= ports else ZERO for j, x in enumerate(row)]
        for i, row in enumerate(nyquist)
    ]
    relaxed = conditions("", uncoupled, scale)
    for i in range(ports, len(rows) * is_nonlinear):
        # What grows now will saturate and decay about as fast, so resolve either.
        if rate := total(steady[i]):
            reaction = conditions("a reaction is fast", [[scale[i] - call("abs", rate)]])
            limits, relaxed = limits + reaction, relaxed + reaction

    untwisted = replacing(lambda var: ZERO if _is_twist(var) else None)
    return Certificate(
        argument="no step can raise the energy of the fluxes",
        limits=limits,
        cells=conditions("the fluxes and losses are not symmetric and passive", steady, None, True),
        faces=(),
        walls=[_wall(wall, through) for wall in model.walls],
        margin=MARGIN,
        guides=not any(
            untwisted(x - steady[j][i]) for i, r in enumerate(steady) for j, x in enumerate(r)
        ),
        relaxed=relaxed,
    )


def _is_twist(var: Var) -> bool:
    return var.role == Role.GEOMETRY and var.name == "twist"


def _matrices(rows: dict[Var, Row]) -> tuple[Matrix, Matrix, Matrix]:
    """`M`, `A` and `2 M - A`: the equations at `q` = 0, 1 and -1."""

    def at(q: int) -> Matrix:
        return [[entry(row, v, 0) + q * entry(row, v, 1) for v in rows] for row in rows.values()]

    return at(0), at(1), at(-1)


def _cell_rows(model: Model, through: dict[Var, Term]) -> dict[Var, Row]:
    """Each unknown's equation, scaled so that the node gains what its ports pass on."""
    port_terms = all_faces(model, through, signed=True)
    all_rows = rows_of([*port_terms.values(), *(relation.term for relation in model.node)])
    if max(map(degree, all_rows)) > 1 or len(all_rows) > len(port_terms) + len(model.node):
        raise NoCertificate("the equations reach back more than one step")
    rows = dict(zip(port_terms, all_rows, strict=False))
    free = all_rows[len(rows) :]
    for unknown in sorted(model.node_unknowns, key=lambda var: var.role != Role.NODE):
        ports = [port for port in port_terms if port.name == unknown.name]
        fitting = [row for row in free if entry(row, unknown, 0)]
        if not fitting or (ports and unknown.at):
            raise NoCertificate("the node equations are not one balance for each unknown")
        row = max(fitting, key=lambda row: sum(port in row for port in ports))
        free.remove(row)
        factor = _port_factor(rows, row, unknown, ports) if ports else _factor(rows, row, unknown)
        rows[unknown] = plus({}, row, (factor,))
    return rows


def _port_factor(rows: dict[Var, Row], row: Row, unknown: Var, ports: Sequence[Var]) -> Term:
    if all(entry(row, port, 0) for port in ports):
        factors = {-entry(rows[port], port, 0) / entry(row, port, 0) for port in ports}
    else:
        factors = {total(rows[p].get(unknown, ())) / total(row.get(p, ())) for p in ports}
    if len(factors) > 1:
        raise NoCertificate("the node does not gain the very fluxes that the ports balance")
    return factors.pop()


def _factor(rows: dict[Var, Row], row: Row, unknown: Var) -> Term:
    """For a value at the node alone: what makes its exchange with another symmetric."""
    for other, other_row in rows.items():
        taken, given = total(other_row.get(unknown, ())), total(row.get(other, ()))
        if taken and given:
            return taken / given
    return usual_sign(entry(row, unknown, 0)) * ONE


def _wall(wall: WallModel, through: dict[Var, Term]) -> Sequence[Condition] | str:
    """A wall either fixes a port's total, or adds terms in those totals to the port's flux."""
    flux_rows = dict(zip(through, rows_of(list(through.values())), strict=True))
    added: dict[Var, Row] = {}
    fixed: set[Var] = set()
    for row in rows_of([relation.term for relation in wall.equations]):
        if len(row) == 1 and not degree(row):
            fixed |= row.keys()
            continue
        for channel, flux in flux_rows.items():
            node = Var(Role.NODE, channel.name)
            if entry(row, node, 1) and entry(flux, node, 1):
                factor = entry(flux, node, 1) / entry(row, node, 1)
                rest = plus(plus({}, flux, (-ONE,)), row, (factor,))
                if rest.keys() <= through.keys() and degree(rest) <= 1:
                    added[channel] = rest
    if added.keys() | fixed != through.keys():
        return "it neither fixes the ports' totals nor ties their fluxes to them"
    _, steady, nyquist = _matrices(added)
    return [
        *conditions("it feeds energy in", steady, None, True),
        *conditions("it lags behind the port", nyquist),
    ]


def _face_area(dimension: int) -> Term:
    def edge(axis: int, k: int) -> Term:
        twist = Var(Role.GEOMETRY, "twist", (VIEWED_FACE // 2, axis, k))
        return leaf(Var(Role.GEOMETRY, "B", (axis, k))) + leaf(twist) / 2

    def dot(m: int, n: int) -> Term:
        return total(edge(m, k) * edge(n, k) for k in range(dimension))

    u, *others = tangents(dimension, VIEWED_FACE)
    squares = [dot(u, u) * dot(v, v) - dot(u, v) * dot(u, v) for v in others]
    return call("sqrt", squares[0] if others else dot(u, u))
