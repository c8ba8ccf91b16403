"""What the port equations say flows through a face, and the weights that follow from it."""

from collections.abc import Sequence
from zlib import crc32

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

Weights = dict[tuple[Var, Var], Term]
"""The entries of alpha's symmetric matrix that are not zero, by pairs of channels."""


def fluxes(model: Model) -> dict[Var, Term]:
    """Read each channel's flux into the cell from the port equations.

    Raises:
        NoCertificate: Unless they make the totals continuous and the fluxes balance.
    """
    found: dict[Var, Term] = {}
    continuous = set()
    for relation in model.port:
        form = linear_form(relation.term)
        own = assembled({x: c for x, c in form.items() if not x.depends & OTHER_CELL})
        if own.depends & OTHER_CELL or (relation.term - own).depends & OWN_CELL:
            break
        # A flux may follow several channels. Balances are then taken to come in their order.
        for channel in (c for c in model.channels if newest_factor(own, c)):
            twin, sign = _facing(model, channel)
            if relation.term == form.get(leaf(channel), own) * (leaf(channel) - sign * leaf(twin)):
                continuous.add(channel)
                break
            if channel not in found and relation.term == own + sign * swapping_sides()(own):
                found[channel] = usual_sign(newest_factor(own, channel)) * own
                break
    if not set(found) == continuous == set(model.channels):
        raise NoCertificate("the port equations are not one continuity and one balance a channel")
    return {channel: found[channel] for channel in model.channels}


def link_weights(model: Model) -> Weights:
    """Return alpha for the channels of the viewed face: as declared, or their admittances.

    Raises:
        NoCertificate: If neither is known, or alpha depends on the numbering of a cell's axes.
    """
    weights = {pair: weight for pair, weight in model.alpha.items() if weight}
    weights |= {(b, a): weight for (a, b), weight in weights.items()}
    if rest := [c for c in model.channels if (c, c) not in weights]:
        through = fluxes(model)
        factors = {(a, b): newest_factor(through[a], b) for a in rest for b in rest}
        for (a, b), x in factors.items():
            if weight := x if x == factors[b, a] else (x + factors[b, a]) / 2:
                weights[a, b] = weight
    for spin in views(model.dimension)[model.channels[0].at[0]] if model.alpha else ():
        if rotated_weights(model, weights, int(spin)) != weights:
            raise NoCertificate("the declared alpha depends on how a cell's axes are numbered")
    return weights


def rotated_weights(model: Model, weights: Weights, rotation: int) -> Weights:
    """Return the weights of a rotated cell, in the channels and inputs of the unrotated one."""
    rotate, result = rotating(model.dimension, rotation), {}
    for pair, weight in weights.items():
        (a, first), (b, second) = (rotated_variable(c, model.dimension, rotation) for c in pair)
        result[a, b] = first * second * rotate(weight)
    return result


def all_faces(model: Model, of_viewed: dict[Var, Term]) -> dict[Var, Term]:
    """Extend the fluxes of the viewed face's channels to those of every face."""
    result = {}
    for rotation in map(int, views(model.dimension)[:, 0]):
        for channel, term in of_viewed.items():
            image, sign = rotated_variable(channel, model.dimension, rotation)
            result[image] = sign * rotating(model.dimension, rotation)(term)
    return result


def newest_factor(term: Term, var: Var) -> Term:
    """Return the factor of a variable's newest value, inside running sums too."""
    first, *sums = rows_of([term])
    factor = entry(first, var, 0)
    for i, row in enumerate(sums):
        factor -= entry(first, Var(Role.UNKNOWN, "sum", (i,)), 0) * entry(row, var, 0)
    return factor


def usual_sign(term: Term) -> int:
    """Return a term's sign in a plain cell. It only orients equations: conditions check it."""
    return -1 if in_plain_cell([term])[0].real < 0 else 1


def in_plain_cell(terms: Sequence[Term]) -> list[complex]:
    """Evaluate constants on a unit cube of an isotropic material, where most of them vanish."""

    def plain(var: Var) -> float:
        if var.role == Role.GEOMETRY:
            return float(var.name == "B" and var.at[0] == var.at[1])
        name, _, axes = var.name.partition(".")
        if len(axes) == 2 and axes[0] != axes[1]:
            return 0.0
        return 0.3 + crc32(name.encode()) / 2**34  # unequal, so that no difference vanishes

    return [complex(value) for value in evaluate(terms, plain)]


def _facing(model: Model, channel: Var) -> tuple[Var, int]:
    """The neighbour's channel that continues this one, and its sign."""
    opposite = channel._replace(at=(channel.at[0] ^ 1, *channel.at[1:]))
    twin, sign = rotated_variable(opposite, model.dimension, half_turn(model.dimension))
    return twin._replace(side=1), sign
