"""A scheme's node and port equations on an endless structured mesh."""

from collections.abc import Collection, Mapping
from functools import cached_property

from dscgen.derivation.maps.derive import has_link_lines
from dscgen.derivation.maps.scattering import incident, scattering
from dscgen.derivation.model.model import Model
from dscgen.ir.calculus import derivative, is_differentiable
from dscgen.ir.graph import Rewriter, postorder, replacing, variables, varies
from dscgen.ir.linear import linear_form
from dscgen.ir.linearity import is_linear
from dscgen.ir.rotation import rotated_variable, rotating
from dscgen.ir.shifts import delayed, swapping_sides
from dscgen.ir.terms import ONE, ZERO, Term, leaf, number
from dscgen.ir.variables import HISTORIES, IMAGINARY, OTHER_CELL, Role, Var
from dscgen.support.cell import box_orientations, views
from dscgen.verify.record import field_of

_SUM = "running sum"


def unknown_of(var: Var) -> Var:
    """Return the unknown of which a variable is an earlier value, or a neighbour's."""
    return var._replace(delay=0, side=0)


class Lattice:
    """The equations of one cell and its high faces, as many as it has unknowns.

    A variable with `side = m + 1` belongs to the next cell along axis `m`. The currents of link
    lines are written in incident fields, and any other running sum is an unknown of its own.
    """

    def __init__(self, model: Model, held: Mapping[str, float], resting: Collection[str]) -> None:
        """`held` are values of parameters. The `resting` variables are zero if they stay so."""
        self.dimension = dimension = model.dimension
        scatters = has_link_lines(model)
        self._in_form = scattering(model) if scatters else lambda term: term
        self._hold = replacing(
            lambda v: number(held[v.name]) if v.role == Role.PARAMETER and v.name in held else None
        )
        self._model, self._sums = model, dict[Term, Var]()
        self._summed = Rewriter(self._named_sum, varies)
        node = [self._in_form(self._hold(relation.term)) for relation in model.node]
        self._at_rest = _at_rest(node, model.node_unknowns, resting)
        node = [term for term in map(self._settled, node) if term]
        port = [self._in_form(self._hold(relation.term)) for relation in model.port]
        self.equations = [self._on_face(x, axis) for axis in range(dimension) for x in port]
        self.equations += node
        self.totals = [var for var in model.node_unknowns if var not in self._at_rest]
        self.ports = [
            rotated_variable(incident(channel) if scatters else channel, dimension, int(view))[0]
            for view in views(dimension)[:, 0]
            for channel in model.channels
        ]
        self.sums = list(self._sums.values())
        for increment, var in self._sums.items():
            self.equations.append(leaf(var) - delayed(leaf(var)) - increment)
        self.unknowns = [*self.ports, *self.sums, *self.totals]
        self.time_step = model.time_step and self._hold(model.time_step)
        self.requirements = self._hold.all(model.requirements.values())
        self.is_complex = any(term.depends & IMAGINARY for term in self.equations)
        self.is_linear = all(map(is_linear, self.equations))

    def output(self, name: str) -> Term:
        """Return a component of a field or an output, in the unknowns."""
        return self._settled(self._in_form(self._hold(self._model.outputs[name])))

    @cached_property
    def parameter_names(self) -> set[str]:
        """The parameters that the equations or a fixed step hold."""
        held = variables([*self.equations, self.time_step or ONE])
        return {field_of(var) for var in held if var.role == Role.PARAMETER}

    @cached_property
    def switches(self) -> list[Term]:
        """The expressions in the fields whose signs choose between branches."""
        calls = [node for node in postorder(self.equations) if node.op == "call" and varies(node)]
        pairs = (x.args for x in calls if x.value in ("less", "less_equal", "max", "min"))
        return [*(a - b for a, b in pairs), *(x.args[0] for x in calls if x.value == "abs")]

    @cached_property
    def jacobian(self) -> dict[tuple[int, Var], Term]:
        """The derivatives of the equations, by their number and a variable."""
        entries: dict[tuple[int, Var], Term] = {}
        for row, equation in enumerate(self.equations):
            for atom, factor in linear_form(equation).items():
                for var in _histories(atom):
                    slope = ONE if atom.op == "var" else derivative(atom, var, _has_no_slope)
                    entries[row, var] = entries.get((row, var), ZERO) + factor * slope
        return {key: term for key, term in entries.items() if term}

    def _settled(self, term: Term) -> Term:
        return self._summed(_without(self._at_rest)(term))

    def _on_face(self, term: Term, axis: int) -> Term:
        def beyond(var: Var) -> Term | None:
            return leaf(var._replace(side=axis + 1)) if var.side else None

        size = self.dimension
        near = views(size)[2 * axis + 1, 0]
        far = views(size)[2 * axis, box_orientations(size)[axis]]
        turned = rotating(size, int(far), 1)(rotating(size, int(near))(term))
        return replacing(beyond)(self._settled(turned))

    def _named_sum(self, node: Term, rebuilt: Term) -> Term:
        if rebuilt.op == "neg" and node.op == "sum":
            return -self._named_sum(node, rebuilt.args[0])
        if rebuilt.op != "sum":
            return rebuilt
        side = int(bool(rebuilt.depends & OTHER_CELL))
        own = swapping_sides()(rebuilt.args[0]) if side else rebuilt.args[0]
        increment = delayed(own, -rebuilt.value)
        sign = -1 if -increment in self._sums else 1
        var = self._sums.setdefault(sign * increment, Var(Role.VARIABLE, _SUM, (len(self._sums),)))
        return sign * leaf(var._replace(delay=rebuilt.value, side=side))


def _has_no_slope(node: Term) -> bool:
    return not is_differentiable(node)


def _histories(term: Term) -> list[Var]:
    leaves = (node.value for node in postorder([term], varies) if node.op == "var")
    return [var for var in dict.fromkeys(leaves) if var.role in HISTORIES]


def _without(unknowns: Collection[Var]) -> Rewriter:
    return replacing(lambda var: ZERO if unknown_of(var) in unknowns else None, varies)


def _at_rest(equations: list[Term], unknowns: Collection[Var], names: Collection[str]) -> set[Var]:
    """The variables of these names that nothing drives: at zero, as many equations say nothing."""
    groups = [{var for var in unknowns if field_of(var) == name} for name in names]
    found: set[Var] = set()
    for group in [set().union(*groups), *groups]:
        tried = found | {var for var in group if var.role == Role.VARIABLE}
        if tried != found and _without(tried).all(equations).count(ZERO) == len(tried):
            found = tried
    return found
