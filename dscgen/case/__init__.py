"""Case files: a problem, its time span and its output, in TOML."""

from dscgen.case.coupled import CoupledCase
from dscgen.case.read import read_case
from dscgen.case.settings import Case, Output, Time

__all__ = ["Case", "CoupledCase", "Output", "Time", "read_case"]
