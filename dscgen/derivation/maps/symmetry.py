"""A face has no first cell and no first axis, so its equations must not tell them apart.

Most equations are seen to be the same after a relabelling by exact arithmetic. The others hold
functions with identities of their own, such as `Max`, and are compared in many digits.
"""

from collections.abc import Callable, Sequence

from dscgen.derivation.model.checks import fault
from dscgen.derivation.model.model import Model, Relation
from dscgen.ir.graph import Rewriter, replacing, variables, varies
from dscgen.ir.linear import Span, linear_form
from dscgen.ir.rotation import rotated_variable, sharing_a_face, signed_positions
from dscgen.ir.shifts import delayed, is_of_a_cell, swapping_sides
from dscgen.ir.terms import ONE, Term, leaf, total
from dscgen.ir.variables import HISTORIES, Role, Var, history_label
from dscgen.support.cell import VIEWED_FACE, views

_TELLS_CELLS_APART = (
    "depend on which cell is called first{}. Treat both cells alike. A plain parameter or "
    "cell.volume is the first cell's: write b.of(...) for the second's, or put @s.per_face on the "
    "function that uses it."
)
_TELLS_AXES_APART = (
    "depend on how the face's tangential axes are numbered{}. Treat both axes alike, and their two "
    "directions."
)
# The sizes of a cell that an author is apt to take from the wrong side, as a spec writes them.
_SIZES = {"V": "cell.volume", "det_B": "cell.det_B"}

Relabel = Callable[[Var], tuple[Var, int]]


def check_port_symmetry(model: Model) -> None:
    """Refuse equations of a face that change with the order of its cells or of its axes.

    Raises:
        SpecError: With the symbols through which they do.
    """
    spins = [int(spin) for spin in views(model.dimension)[VIEWED_FACE]]

    def spun(var: Var) -> tuple[Var, int]:
        return rotated_variable(var, model.dimension, spins[-1 if var.side else 1])

    def swapped(var: Var) -> tuple[Var, int]:
        return var._replace(side=1 - var.side) if is_of_a_cell(var) else var, 1

    groups = [("the port equations", model.port, True)]
    groups += [(f"the equations of {w.kind}", w.equations, w.two_sided) for w in model.walls]
    for what, relations, two_sided in groups:
        changes = [(spun, _TELLS_AXES_APART)] * (len(spins) > 1)
        for relabel, cause in changes + [(swapped, _TELLS_CELLS_APART)] * two_sided:
            terms = [relation.term for relation in relations]
            if not signed_positions(_relabelling(relabel).all(terms), terms):
                _Test(model, model.port_unknowns(two_sided), relabel).require(
                    relations, f"{what} {cause}"
                )


def _relabelling(relabel: Relabel) -> Rewriter:
    return replacing(lambda var: relabel(var)[1] * leaf(relabel(var)[0]))


class _Test:
    """Whether equations have the same solutions after one relabelling."""

    def __init__(self, model: Model, unknowns: list[Var], relabel: Relabel) -> None:
        self._model, self._unknowns, self._relabel = model, unknowns, relabel

    def require(self, relations: Sequence[Relation], message: str) -> None:
        without_sums = Rewriter(lambda _, term: _without_sum(term), varies)
        equations = without_sums.all(relation.term for relation in relations)
        if self._holds(equations):
            return
        culprits = self._culprits(equations)
        through = f", through {' and '.join(culprits)}" if culprits else ""
        images = _relabelling(self._relabel).all(equations)
        odd = [
            r
            for r, x in zip(relations, images, strict=True)
            if not signed_positions([x], equations)
        ]
        blamed = (odd or relations)[0]
        raise fault(blamed.place, message.format(through), blamed.text)

    def _holds(self, equations: Sequence[Term]) -> bool:
        from dscgen.derivation.maps.same_roots import have_same_roots  # late: it imports mpmath

        shared = sharing_a_face(self._model.dimension)
        plain, images = (
            shared.all(equations),
            shared.all(_relabelling(self._relabel).all(equations)),
        )
        span = Span()
        for equation in plain:
            span.add(equation, linear_form(equation))
        if all(span.holds(linear_form(image)) for image in images):
            return True
        return have_same_roots(plain, images, self._unknowns)

    def _culprits(self, equations: Sequence[Term]) -> list[str]:
        """The fewest symbols that mend the equations if they are made alike on all sides."""
        used = [var for var in variables(equations) if var not in self._unknowns]
        used.sort(key=lambda var: var.role not in HISTORIES)  # so that parameters are blamed first
        even: dict[str, dict[Term, Term]] = {}
        for var in used:
            if var.role == Role.PARAMETER or var.role in HISTORIES:
                label = history_label(var._replace(at=())) if var.role in HISTORIES else var.name
                name = label if var.role in HISTORIES else label.partition(".")[0].partition("#")[0]
                even.setdefault(name, {})[leaf(var)] = self._mean(var)
        for term, name in self._model.names.items():
            if name in _SIZES:
                even[_SIZES[name]] = dict.fromkeys((term, swapping_sides()(term)), ONE)

        def are_enough(names: Sequence[str]) -> bool:
            values = {term: value for name in names for term, value in even[name].items()}
            return self._holds(Rewriter(lambda node, new: values.get(node, new)).all(equations))

        needed = list(even)
        if not are_enough(needed):
            return []
        for name in even:
            if are_enough(fewer := [other for other in needed if other != name]):
                needed = fewer
        return needed

    def _mean(self, var: Var) -> Term:
        """Over all that the relabelling makes of a variable, which takes four turns at most."""
        relabelling, images = _relabelling(self._relabel), [leaf(var)]
        for _ in range(3):
            images.append(relabelling(images[-1]))
        return total(images) / 4


def _without_sum(term: Term) -> Term:
    """The increment, and a stand-in for the sum before it that no author would write."""
    return term.args[0] + 0.6180339887 * delayed(term.args[0]) if term.op == "sum" else term
