"""Running sums live in cells, so one that spans a face is taken apart."""

from dscgen.algebra.linear import Form, assembled, linear_form
from dscgen.algebra.terms import ONE, Term, running_sum, total
from dscgen.algebra.variables import CHANGING, OTHER_CELL, OWN_CELL, WALL
from dscgen.errors import SpecError

_PLACES = OWN_CELL | OTHER_CELL | WALL


def is_in_one_cell(term: Term) -> bool:
    return term.depends & _PLACES in (0, OWN_CELL, OTHER_CELL)


def separated_sum(increment: Term) -> Term:
    """The running sum, as a combination of sums that each hold the values of one cell."""
    if is_in_one_cell(increment):
        return running_sum(increment)
    groups: dict[tuple[Term, int], Form] = {}
    for atom, coefficient in linear_form(increment, lambda t: bool(t.depends & CHANGING)).items():
        if not is_in_one_cell(atom):
            raise SpecError(
                "a running sum is kept in a cell, so what changes in it must be linear in the "
                "values of each cell, and cannot be a boundary's own data. Sum each cell's part."
            )
        place = (atom * coefficient).depends & _PLACES
        if is_in_one_cell(atom * coefficient):
            groups.setdefault((ONE, place), {})[atom] = coefficient
        elif (-coefficient, atom.depends & _PLACES) in groups:
            groups[-coefficient, atom.depends & _PLACES][atom] = -ONE
        else:
            groups.setdefault((coefficient, atom.depends & _PLACES), {})[atom] = ONE
    return total(factor * running_sum(assembled(form)) for (factor, _), form in groups.items())
