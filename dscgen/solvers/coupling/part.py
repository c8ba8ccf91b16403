"""One scheme of a coupled run."""

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Real

from dscgen.problem.problem import Problem
from dscgen.support.errors import InputError, brief


@dataclass(frozen=True)
class Part:
    """A problem and its kind of time: it steps, unless it is `steady` or has a `frequency`."""

    problem: Problem
    _: KW_ONLY
    steady: bool = False
    frequency: float | None = None
    step: float | None = None
    form: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem):
            raise InputError(f"a part needs a Problem, not {brief(self.problem)}.")
        if self.steady and self.frequency is not None:
            raise InputError("a part is steady or has a frequency, not both. Remove one.")
        require_positive(frequency=self.frequency, step=self.step)

    @property
    def is_solved(self) -> bool:
        return self.steady or self.frequency is not None


def require_positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not (isinstance(value, Real) and 0 < value < math.inf):
            raise InputError(f"{name} must be a positive number, not {brief(value)}.")
