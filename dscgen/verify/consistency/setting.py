"""The cells, materials and step on which a scheme's smooth solutions are sought."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import Any

from dscgen.ir.linear import linear_form
from dscgen.ir.terms import leaf
from dscgen.ir.variables import Role, Var
from dscgen.verify.consistency.coefficients import Undecided
from dscgen.verify.consistency.elimination import SmoothSolution
from dscgen.verify.consistency.expansion import Expansion
from dscgen.verify.consistency.series import Ring, Series
from dscgen.verify.consistency.shapes import Polynomial, geometry
from dscgen.verify.consistency.subject import Subject
from dscgen.verify.record import field_of


class Setting:
    """All inputs of a scheme as series.

    Args:
        subject: The scheme.
        ring: Its weight of time is the power of `h` in `tau`.
        coordinates: The map from the grid.
        parameter: Gives a component of a parameter in the cell.
        ratio: `tau` over its power of `h`, unless the scheme fixes the step.
        time: That of the new node values.
    """

    def __init__(
        self,
        subject: Subject,
        ring: Ring,
        coordinates: list[Polynomial],
        parameter: Callable[[Var], Series],
        ratio: Any,
        time: Any,
    ) -> None:
        self._subject, self.ring, self._coordinates = subject, ring, coordinates
        self._parameter = parameter
        self.time = ring.constant(time) + ring.coordinate(ring.dimension)
        self.input = cache(self._input)
        self.expansion = Expansion(ring, self.input)
        fixed = subject.lattice.time_step
        self.step = self.expansion([fixed])[0] if fixed else ring.constant(ratio, ring.time_weight)

    def solution(self, function: Callable[[Var], Series]) -> SmoothSolution:
        """Return the solution in which the slow fields are what `function` makes of their names.

        It is given a component of a field as an initial value, and any other unknown as it is.
        """
        ring, subject = self.ring, self._subject
        given = {}
        for name in dict.fromkeys(map(field_of, subject.lattice.totals)):
            forms = {
                part: linear_form(term)
                for part, term in subject.fields.items()
                if part.partition(".")[0] == name
            }
            # A basis is not undone: any smooth function of the right size is as general.
            own = (var for var in subject.lattice.totals if field_of(var) == name)
            for var, part in zip(own, forms, strict=False):
                factors = self.expansion([x[leaf(var)] for x in forms.values() if leaf(var) in x])
                if factors:
                    largest = min(factors, key=lambda x: (x.order, -ring.field.magnitude(x.lead)))
                    value = function(Var(Role.INITIAL, part))
                    given[var] = value.scaled(1 / largest.lead, -largest.order)
        scalable = [
            v for v in given if v.role == Role.VARIABLE and field_of(v) not in subject.stated
        ]
        step = self.step.lead
        return SmoothSolution(subject.lattice, self.expansion, step, given, function, scalable)

    def _input(self, var: Var) -> Series:
        field = self.ring.field
        if var.side:
            return self.input(var._replace(side=0)).shifted(var.side - 1, field.of(1))
        match var.role:
            case Role.GEOMETRY:
                return geometry(self.ring, self._coordinates, var)
            case Role.PARAMETER:
                return self._parameter(var)
            case Role.STEP:
                return self.step
            case Role.TIME:
                return self.time - self.step.scaled(field.of(Fraction(1, 2)))
        raise Undecided(f"it reads a value of the kind {var.role}")
