"""What an author probably meant, when Python itself refuses a line of a spec."""

from difflib import get_close_matches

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


def remedy_for(error: Exception) -> str | None:
    if isinstance(error, NameError):
        return "Declare it, for example with s.parameter, or import it."
    if isinstance(error, AttributeError) and error.name:
        public = [name for name in dir(error.obj) if not name.startswith("_")]
        nearest = get_close_matches(error.name, public, n=1)
        return f"Did you mean {nearest[0]!r}?" if nearest else None
    if isinstance(error, TypeError):
        return next((remedy for text, remedy in _BY_TEXT.items() if text in str(error)), None)
    return None
