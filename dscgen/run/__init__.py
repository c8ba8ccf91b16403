"""Running a case into a directory of results."""

from dscgen.output.result import Result, open_result
from dscgen.run.driver import run_case

__all__ = ["Result", "open_result", "run_case"]
