"""States that are solved for rather than stepped to: steady, or harmonic at one frequency."""

from dscgen.solvers.frequency import solve_frequency
from dscgen.solvers.solution import Solution
from dscgen.solvers.steady import solve_steady

__all__ = ["Solution", "solve_frequency", "solve_steady"]
