"""From a scheme to its model."""

from collections.abc import Iterable, Mapping, Sequence

from dscgen.derivation.model.checks import Place, check_count, check_references, fault
from dscgen.derivation.model.model import Model, Relation, WallModel
from dscgen.derivation.model.scopes import Laws, Scope, by_component
from dscgen.derivation.model.start_values import start_values
from dscgen.ir.graph import variables
from dscgen.ir.terms import Term
from dscgen.ir.variables import Role, Var
from dscgen.spec.declarations import AXISYMMETRIC
from dscgen.spec.definition import Definition, SourceExpression
from dscgen.spec.equations import Equation
from dscgen.spec.schemes import Scheme, definition_of
from dscgen.support.errors import InputError, SpecError


def lower(
    scheme: Scheme,
    dimension: int,
    laws: Laws | None = None,
    walls: Sequence[tuple[str, Laws]] | None = None,
) -> Model:
    """Convert a scheme's equations to checked terms, with a problem's laws put in.

    Args:
        laws: The formulas that parameters follow, by component.
        walls: Boundary and interface kinds with the laws of their arguments; by default, all kinds.
    """
    definition = definition_of(scheme, dimension)
    _require_parts(definition)
    if AXISYMMETRIC in (laws or {}):
        _require_scalar(definition)
    scope = Scope(definition, laws or {})
    node = _relations(definition.node, scope, Place.NODE)
    check_count("node equations", definition.place, node, definition.node_unknowns)
    port = _relations(definition.port, scope, Place.PORT)
    both_sides = [var._replace(side=side) for side in (0, 1) for var in definition.channels]
    check_count("port equations", definition.place, port, both_sides)
    kinds = definition.boundaries | definition.interfaces
    if walls is None:
        walls = [(kind, {}) for kind in kinds]

    def wall(kind: str, wall_laws: Laws) -> WallModel:
        written, two_sided = kinds[kind], kind in definition.interfaces
        own_scope = Scope(definition, laws or {}, wall_laws, two_sided) if wall_laws else scope
        place = Place.INTERFACE if two_sided else Place.WALL
        equations = _relations(written.equations, own_scope, place)
        unknowns = both_sides if two_sided else definition.channels
        check_count(f"equations in {kind}", written.place, equations, unknowns)
        return WallModel(kind, written.place, equations, two_sided)

    def terms(formulas: Mapping[str, SourceExpression], place: Place) -> dict[str, Term]:
        return {name: _term(formula, scope, place) for name, formula in formulas.items()}

    alpha = {pair: _term(x, scope, Place.WALL) for pair, x in definition.alpha.items()}
    return Model(
        name=definition.name,
        place=definition.place,
        dimension=dimension,
        node_unknowns=tuple(definition.node_unknowns),
        channels=tuple(definition.channels),
        node=node,
        port=port,
        walls=tuple(wall(*chosen) for chosen in walls),
        start=_start(definition, scope),
        outputs=terms(by_component(definition.outputs, dimension), Place.NODE),
        wall_outputs=terms(by_component(definition.wall_outputs, dimension), Place.WALL),
        time_step=_fixed_step(definition.time_step, scope) if definition.time_step else None,
        requirements={
            message: term
            for message, term in terms(definition.requirements, Place.NODE).items()
            if not (term.is_number and term)
        },
        names=scope.names,
        alpha=alpha,
        layer_inputs=tuple(
            Var(Role.PARAMETER, name)
            for kind in definition.layers.values()
            for each in kind.inputs.values()
            for name in each.quantity.components(dimension)
        ),
        step_limits=tuple(
            [[_term(x, scope, Place.NODE) for x in row] for row in matrix]
            for matrix in definition.step_limits
        ),
    )


def port_equations(definition: Definition) -> tuple[Relation, ...]:
    """Convert the port equations alone, with constant parameters."""
    return _relations(definition.port, Scope(definition, {}), Place.PORT)


def _require_scalar(definition: Definition) -> None:
    """A vector's equations gain terms on a ring, which no volume or area can supply."""
    turning = [var for var in definition.channels if var.at[1:]]
    turning += [var for var in definition.node_unknowns if var.role == Role.VARIABLE and var.at]
    turning += [var for var in definition.node_unknowns if "." in var.name]
    if turning:
        raise InputError(
            f"an axisymmetric mesh serves schemes of scalar fields, but {definition.name!r} has "
            f"the vector {turning[0].name.partition('.')[0]}. Use a wedge of cells in 3-D."
        )


def _require_parts(definition: Definition) -> None:
    if not definition.channels:
        cause = "the scheme has no ports. Declare a field with s.field or s.channels."
        raise fault(definition.place, cause)
    if not definition.boundaries:
        cause = "the scheme has no boundary kind. Add at least one with @s.boundary."
        raise fault(definition.place, cause)


def _start(definition: Definition, scope: Scope) -> dict[Var, Term]:
    given = {
        var: _term(SourceExpression(value, definition.place), scope, Place.SET_UP)
        for var, value in definition.start.items()
    }
    formulas = definition.derived_start
    derived = {var: _term(formula, scope, Place.NODE) for var, formula in formulas.items()}
    return start_values(definition, given, derived, scope.convert)


def _fixed_step(formula: SourceExpression, scope: Scope) -> Term:
    term = _term(formula, scope, Place.SET_UP)
    if any(var.role in (Role.STEP, Role.TIME) for var in variables([term])):
        raise fault(formula.place, "the time step cannot depend on itself or on the time.")
    return term


def _term(formula: SourceExpression, scope: Scope, place: Place, text: str | None = None) -> Term:
    try:
        term = scope.convert(formula.expression)
        check_references(term, place)
    except SpecError as error:
        raise fault(formula.place, str(error), text) from None
    return term


def _relations(equations: Iterable[Equation], scope: Scope, place: Place) -> tuple[Relation, ...]:
    """Identities and repeats are dropped, so that a vector equation may have idle components."""
    relations: dict[Term, Relation] = {}
    for equation in (scalar for written in equations for scalar in written.scalars()):
        text = str(equation)
        lhs, rhs = (
            _term(SourceExpression(side, equation.place), scope, place, text)
            for side in (equation.lhs, equation.rhs)
        )
        if lhs != rhs and rhs - lhs not in relations:
            relations.setdefault(lhs - rhs, Relation(lhs - rhs, text, equation.place))
    return tuple(relations.values())
