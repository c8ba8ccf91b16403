"""The energy argument, for schemes that relax towards a balance of fluxes.

A step is `M dx = -A x` in the port and node totals `x`, and both matrices are sums over cells and
walls. If `A` is symmetric, the step changes `x A x` by `-dx (M + M^T - A) dx`. So the energy
cannot grow when each cell's `A` and `M + M^T - A` are positive semi-definite.
"""

from collections.abc import Sequence
from operator import mul

from dscgen.derivation.model.model import Model, WallModel
from dscgen.ir.graph import replacing
from dscgen.ir.shifts import swapping_sides
from dscgen.ir.terms import ONE, TIME_STEP, ZERO, Term, call, leaf, total
from dscgen.ir.variables import Role, Var
from dscgen.stability.certificates.certificate import (
    MARGIN,
    Certificate,
    Condition,
    Matrix,
    NoCertificate,
    conditions,
    pivots,
)
from dscgen.stability.certificates.links import all_faces, fluxes, newest_factor, usual_sign
from dscgen.stability.certificates.polynomials import Row, degree, entry, plus, rows_of
from dscgen.support.cell import VIEWED_FACE, tangents


def energy_certificate(model: Model, is_nonlinear: bool = False) -> Certificate:
    """Derive the conditions under which no step raises the energy.

    Args:
        model: Linear, and without sources.
        is_nonlinear: Whether it is a linearisation. Quick reactions then limit the step too.

    Raises:
        NoCertificate: If the equations are not a balance of fluxes over one step.
    """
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
    port_terms = all_faces(model, through)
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
    """Derive a wall's conditions from its equations in the form `F J + P p = 0`.

    The fluxes `J` are then `-K p`, and `F K F^T = P F^T`. So `K` need not be found, nor exist: it
    does not for a fixed total, or a contact without resistance.
    """
    if wall.two_sided:
        through = through | {c._replace(side=1): swapping_sides()(J) for c, J in through.items()}
    flux_of = {port: port._replace(role=Role.UNKNOWN) for port in through}
    rows = rows_of([relation.term for relation in wall.equations])
    left = rows_of([J - leaf(flux_of[port]) for port, J in through.items()])
    known = {*through, *flux_of.values()}
    while left:
        flux = left.pop()
        inside = [(v, k) for v, p in flux.items() for k, x in enumerate(p) if x and v not in known]
        if inside:
            var, k = min(inside, key=lambda each: each[0].role != Role.NODE)
            rows, left = (
                [plus(row, flux, (-entry(row, var, k) / flux[var][k],)) for row in group]
                for group in (rows, left)
            )
    is_in_form = all(
        len(p) <= 1 + (var in through) and var in known for row in rows for var, p in row.items()
    )
    if not is_in_form or len(rows) != len(through):
        return "it neither fixes the ports' totals nor ties their fluxes to them"

    F = [[entry(row, flux_of[port], 0) for port in through] for row in rows]

    def P(q: int) -> Matrix:
        return [[entry(row, p, 0) + q * entry(row, p, 1) for p in through] for row in rows]

    def times_transpose(matrix: Matrix) -> Matrix:
        return [[total(map(mul, row, other)) for other in F] for row in matrix]

    # Round-off is judged against each port's own conductance.
    own = [call("abs", newest_factor(J, port)) for port, J in through.items()]
    scale = [
        total(f * f * d + p * p / d for f, p, d in zip(*pair, own, strict=True))
        for pair in zip(F, P(0), strict=True)
    ]
    found = conditions("it feeds energy in", times_transpose(P(1)), scale, True)
    if lagging := [i for i, row in enumerate(rows) if degree(row)]:
        found += conditions("it lags behind the port", times_transpose(P(-1)), scale)
        # Where F is singular those say nothing, and a total could follow its own past alone.
        used = [i for i, row in enumerate(F) if any(row) or i in lagging]
        gram = times_transpose(F)
        for pivot in pivots([[gram[i][j] for j in used] for i in used]):
            found += conditions("it lags behind the port", [[call("less", ZERO, pivot) - 1]], [ONE])
    return found


def _face_area(dimension: int) -> Term:
    def edge(axis: int, k: int) -> Term:
        twist = Var(Role.GEOMETRY, "twist", (VIEWED_FACE // 2, axis, k))
        return leaf(Var(Role.GEOMETRY, "B", (axis, k))) + leaf(twist) / 2

    def dot(m: int, n: int) -> Term:
        return total(edge(m, k) * edge(n, k) for k in range(dimension))

    u, *others = tangents(dimension, VIEWED_FACE)
    squares = [dot(u, u) * dot(v, v) - dot(u, v) * dot(u, v) for v in others]
    return call("sqrt", squares[0] if others else dot(u, u))
