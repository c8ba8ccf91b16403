"""A problem in motion."""

from dscgen.simulation.simulation import Simulation

__all__ = ["Simulation"]
