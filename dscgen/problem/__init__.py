"""A scheme bound to a mesh, with values, boundaries and probes."""

from dscgen.problem.probes.sampler import Sampler
from dscgen.problem.problem import Problem
from dscgen.problem.values.coefficients import Wall

__all__ = ["Problem", "Sampler", "Wall"]
