"""Case files: a problem, its time span and its output, in TOML."""

from dscgen.case.read import read_case
from dscgen.case.settings import Case, Output, Time

__all__ = ["Case", "Output", "Time", "read_case"]
