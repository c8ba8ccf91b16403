"""A scheme bound to a mesh, with values, boundaries and probes."""

from dscgen.problem.coefficients import Wall
from dscgen.problem.problem import Problem
from dscgen.problem.sampler import Sampler

__all__ = ["Problem", "Sampler", "Wall"]
