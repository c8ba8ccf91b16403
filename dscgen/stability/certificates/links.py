"""What the port equations say flows through a face, and the weights that follow from it."""

from dscgen.derivation.model.model import Model
from dscgen.ir.evaluate import evaluate
from dscgen.ir.linear import assembled, linear_form
from dscgen.ir.rotation import rotated_variable, rotating
from dscgen.ir.shifts import swapping_sides
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import OTHER_CELL, OWN_CELL, Role, Var
from dscgen.stability.certificates.certificate import NoCertificate
from dscgen.stability.certificates.polynomials import entry, rows_of
from dscgen.support.cell import half_turn, views


def fluxes(model: Model) -> dict[Var, Term]:
    """Each channel's flux into the cell, if ports make totals continuous and fluxes balance."""
    found: dict[Var, Term] = {}
    continuous = set()
    for relation in model.port:
        form = linear_form(relation.term)
        own = assembled({x: c for x, c in form.items() if not x.depends & OTHER_CELL})
        newest = [c for c in model.channels if newest_factor(own, c)]
        if own.depends & OTHER_CELL or (relation.term - own).depends & OWN_CELL or len(newest) != 1:
            break
        channel = newest[0]
        twin, sign = _facing(model, channel)
        if relation.term == form.get(leaf(channel), own) * (leaf(channel) - sign * leaf(twin)):
            continuous.add(channel)
        elif relation.term == own + sign * swapping_sides()(own):
            found[channel] = usual_sign(newest_factor(own, channel)) * own
    if not set(found) == continuous == set(model.channels):
        raise NoCertificate("the port equations are not one continuity and one balance a channel")
    return found


def link_weights(model: Model) -> dict[Var, Term]:
    """The weight in alpha of each channel of the viewed face: as declared, or its admittance."""
    weights = {c: model.weights[c.name] for c in model.channels if c.name in model.weights}
    for spin in views(model.dimension)[model.channels[0].at[0]]:
        if any(rotating(model.dimension, int(spin))(w) != w for w in weights.values()):
            raise NoCertificate("the declared alpha depends on how a cell's axes are numbered")
    if len(weights) < len(model.channels):
        weights = {c: newest_factor(flux, c) for c, flux in fluxes(model).items()} | weights
    return {channel: weights[channel] for channel in model.channels}


def all_faces(model: Model, of_viewed: dict[Var, Term], signed: bool) -> dict[Var, Term]:
    """From the channels of the viewed face to those of every face."""
    result = {}
    for rotation in map(int, views(model.dimension)[:, 0]):
        for channel, term in of_viewed.items():
            image, sign = rotated_variable(channel, model.dimension, rotation)
            result[image] = (sign if signed else 1) * rotating(model.dimension, rotation)(term)
    return result


def newest_factor(term: Term, var: Var) -> Term:
    """The factor of a variable's newest value, inside running sums too."""
    first, *sums = rows_of([term])
    factor = entry(first, var, 0)
    for i, row in enumerate(sums):
        factor -= entry(first, Var(Role.UNKNOWN, "sum", (i,)), 0) * entry(row, var, 0)
    return factor


def usual_sign(term: Term) -> int:
    """On a unit cube of a plain material. It only orients equations: conditions check it."""

    def plain(var: Var) -> float:
        if var.role == Role.GEOMETRY:
            return float(var.name == "B" and var.at[0] == var.at[1])
        return float(var.name.rpartition(".")[2] not in ("xy", "xz", "yz")) * 0.37

    return -1 if complex(evaluate([term], plain)[0]).real < 0 else 1


def _facing(model: Model, channel: Var) -> tuple[Var, int]:
    """The neighbour's channel that continues this one, and its sign."""
    opposite = channel._replace(at=(channel.at[0] ^ 1, *channel.at[1:]))
    twin, sign = rotated_variable(opposite, model.dimension, half_turn(model.dimension))
    return twin._replace(side=1), sign
