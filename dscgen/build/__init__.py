"""C text to a loaded shared library."""

from dscgen.build.library import Library, load_library
from dscgen.build.report import vectorised_lines
from dscgen.build.toolchain import BuildError

__all__ = ["BuildError", "Library", "load_library", "vectorised_lines"]
