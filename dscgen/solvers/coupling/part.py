"""One scheme of a coupled run."""

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Real

from dscgen.problem.problem import Problem
from dscgen.support.errors import InputError, brief, require_known


@dataclass(frozen=True)
class Part:
    """A problem as one part of a coupled run, with its kind of time.

    Args:
        problem: On the run's mesh, or on a `subset` of it.
        steady: Solve for its steady state whenever its inputs change, and do not step it.
        frequency: Likewise for its time-harmonic state, in hertz.
        step: Its own time step. By default a stable one, or those that an implicit part finds.
        form: "scattering" or "total" for explicit steps, if not the scheme's own choice.
        method: "explicit" or "implicit" steps. "auto" takes the quicker kind to the run's end,
            if no other part steps, and otherwise explicit ones.
        tolerance: Of implicit steps, relative to each field's range, or of the part's solver.

    Raises:
        InputError: If the arguments contradict each other, or a number is not positive.

    >>> from dscgen import box_mesh
    >>> Part(Problem("maxwell", box_mesh([2, 2, 2], [1, 1, 1])), frequency=1e8).is_solved
    True
    """

    problem: Problem
    _: KW_ONLY
    steady: bool = False
    frequency: float | None = None
    step: float | None = None
    form: str | None = None
    method: str = "explicit"
    tolerance: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem):
            raise InputError(f"a part needs a Problem, not {brief(self.problem)}.")
        if self.steady and self.frequency is not None:
            raise InputError("a part is steady or has a frequency, not both. Remove one.")
        require_positive(frequency=self.frequency, step=self.step, tolerance=self.tolerance)
        require_known("method", [self.method], ("explicit", "implicit", "auto"))
        if self.problem.ports and self.frequency is None:
            raise InputError("a part with ports needs a frequency. Give it one.")
        if self.is_solved and self.method == "implicit":
            raise InputError("a part that is steady or has a frequency takes no implicit steps.")

    @property
    def is_solved(self) -> bool:
        """Whether it is steady or has a frequency, and so does not step."""
        return self.steady or self.frequency is not None


def require_positive(**values: float | None) -> None:
    """Refuse any value that is given and is not a positive number."""
    for name, value in values.items():
        if value is not None and not (isinstance(value, Real) and 0 < value < math.inf):
            raise InputError(f"{name} must be a positive number, not {brief(value)}.")
