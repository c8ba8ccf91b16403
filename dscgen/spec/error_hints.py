"""What an author probably meant, when Python itself refuses a line of a spec."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from dscgen.support.errors import DscgenError, SpecError

_USE_SYMPY = "Take functions from sympy: those of math and numpy need numbers."
_BY_TEXT = {
    "Cannot convert expression to float": _USE_SYMPY,
    "loop of ufunc does not support": _USE_SYMPY,
    "truth value of Relational": (
        "`if`, `max` and `min` need values that are known now. Use sympy's Piecewise, Max or Min."
    ),
    "'method' object is not subscriptable": "A port needs its face, as in T.p(face)[new].",
    "Matrix'": "A scalar and a vector do not add. To sum vectors, use total(...).",
}


@contextmanager
def blaming(filename: str) -> Iterator[None]:
    """Report whatever the author's code raises as a fault of the spec, at its line."""
    try:
        yield
    except SyntaxError as error:
        place = f"{error.filename or filename}:{error.lineno or 1}"
        raise SpecError(f"{place}: {error.msg}. A spec must be valid Python in UTF-8.") from error
    except Exception as error:
        cause = str(error) if isinstance(error, DscgenError) else f"{type(error).__name__}: {error}"
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == filename]
        if cause.startswith(filename) or not frames:
            raise SpecError(cause) from error
        if remedy := _remedy_for(error):
            cause = f"{cause.removesuffix('.')}. {remedy}"
        raise SpecError(
            f"{filename}:{frames[-1].lineno}: {cause}\n    {frames[-1].line}"
        ) from error


def _remedy_for(error: Exception) -> str | None:
    if isinstance(error, NameError):
        return "Declare it, for example with s.parameter, or import it."
    if isinstance(error, AttributeError) and error.name:
        public = [name for name in dir(error.obj) if not name.startswith("_")]
        nearest = get_close_matches(error.name, public, n=1)
        return f"Did you mean {nearest[0]!r}?" if nearest else None
    if isinstance(error, TypeError):
        return next((remedy for text, remedy in _BY_TEXT.items() if text in str(error)), None)
    return None
