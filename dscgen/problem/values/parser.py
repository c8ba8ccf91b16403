"""Expressions read as mathematics. Python's grammar splits the text; none of it is ever run."""

import ast
import keyword
import re
import unicodedata
import warnings
from collections.abc import Collection
from itertools import pairwise
from textwrap import shorten

import numpy as np

from dscgen.problem.values.formula import (
    COMPARISONS,
    MAKES_REAL,
    TAKES_COMPLEX,
    Formula,
    apply,
    named,
    number,
)
from dscgen.problem.values.vocabulary import CONSTANTS, FUNCTIONS, TRUTHS, condition, user_constants
from dscgen.support.errors import InputError, unknown_name

# No formula that a person writes comes near these, and none within them exhausts stack or time.
MAX_LENGTH = 10_000
MAX_DEPTH = 40
MAX_OPERATIONS = 20_000
_SHOWN = 70  # characters of an expression or a name in a message: about a line

_SPELLINGS = str.maketrans(
    {
        "^": "**",
        "\N{MINUS SIGN}": "-",
        "\N{MULTIPLICATION SIGN}": "*",
        "\N{LESS-THAN OR EQUAL TO}": "<=",
        "\N{GREATER-THAN OR EQUAL TO}": ">=",
    }
)
WORDS = ("and", "or", "not", "if", "else", "True", "False")
"""The keywords of Python that expressions keep. The others, such as `lambda`, are plain names."""
_KEYWORD = re.compile(rf"\b({'|'.join(sorted(set(keyword.kwlist) - set(WORDS)))})\b")
_ESCAPE = "\N{MODIFIER LETTER GLOTTAL STOP}"  # a letter that no one types, put after keywords
_COMPARISONS = dict(
    zip((ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq), COMPARISONS, strict=True)
)
_CHAINS: dict[type, tuple[str, str | None]] = {
    ast.Add: ("add", None),
    ast.Sub: ("add", "neg"),
    ast.Mult: ("mul", None),
    ast.Div: ("mul", "inverse"),
}
_TOO_LARGE = "it is too large or nested too deeply. Simplify it, or use a table."
_ALLOWED = "Use numbers, names, + - * / ^ %, functions, comparisons, and, or and not."


def parse(text: str, names: Collection[str] = ()) -> Formula:
    """Return the formula of an expression in the given names and the user's constants."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"an expression may have {MAX_LENGTH:,} characters, not {len(text):,}. Use a table."
        )
    try:
        formula = _Reader(names).read(_syntax(text), MAX_DEPTH)
        _inspect(formula)
    except InputError as error:
        raise InputError(f"in {shorten(text, _SHOWN, placeholder=' ...')!r}: {error}") from None
    return formula


def normalised(name: str) -> str:
    """Return a name as expressions spell it, in which the micro sign is the letter mu."""
    return unicodedata.normalize("NFKC", name)


def _syntax(text: str) -> ast.expr:
    source = " ".join(text.translate(_SPELLINGS).split())
    if not source:
        raise InputError("the expression is empty. Give a number or a formula.")
    if "#" in source:  # it would hide all that follows
        raise InputError(f"'#' has no meaning here. {_ALLOWED}")
    source = _KEYWORD.sub(rf"\1{_ESCAPE}", source)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(_TOO_LARGE) from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise InputError(_TOO_LARGE) from None
        rest = source[max(0, (getattr(error, "offset", 0) or 0) - 1) :].replace(_ESCAPE, "")[:20]
        raise InputError(
            f"cannot read it at {rest!r}. Match the brackets, write products with * and "
            "equality with ==, join conditions with and or or, and leave out units."
        ) from None


def _inspect(formula: Formula) -> None:
    """Refuse a formula that is too large, or that orders complex numbers.

    Shared branches count each time, as `mod(mod(...))` doubles with every level.
    """
    waiting, seen = [formula], []
    while waiting:
        seen.append(waiting.pop())
        waiting += seen[-1].args
        if len(seen) > MAX_OPERATIONS:
            raise InputError(_TOO_LARGE)
    for part in reversed(seen):
        if part.op not in TAKES_COMPLEX | MAKES_REAL and any(a.is_complex for a in part.args):
            raise InputError(f"{part.op} needs real numbers. Use real(), imag() or abs().")


class _Reader:
    def __init__(self, names: Collection[str]) -> None:
        self.names = names

    def read(self, node: ast.expr, room: int) -> Formula:
        if not room:
            raise InputError(_TOO_LARGE)

        def inner(part: ast.expr) -> Formula:
            return self.read(part, room - 1)

        match node:
            case ast.Constant(value=int() | float() | complex() as value):
                if (isinstance(value, int) and value.bit_length() > 1023) or np.isinf(1.0 * value):
                    raise InputError("a number is too large. The limit is about 1e308.")
                return number(value)
            case ast.Name(id=name):
                return self._name(name)
            case ast.Attribute(value=ast.Name(id=name), attr=component):
                return self._name(f"{name}.{component}")
            case ast.Attribute(value=ast.Attribute(value=ast.Name(id=part), attr=name), attr=axis):
                return self._name(f"{part}.{name}.{axis}")
            case ast.UnaryOp(op=ast.UAdd()):
                return inner(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                operand = inner(node.operand)
                return number(-operand.value) if operand.op == "number" else apply("neg", operand)
            case ast.UnaryOp(op=ast.Not()):
                return apply("not", condition(inner(node.operand)))
            case ast.BinOp(op=ast.Pow()):
                return apply("pow", inner(node.left), inner(node.right))
            case ast.BinOp(op=ast.Mod()):
                return FUNCTIONS["mod"].build(inner(node.left), inner(node.right))
            case ast.BinOp() if type(node.op) in _CHAINS:
                return self._chain(node, room - 1)
            case ast.BoolOp():
                op = "and" if isinstance(node.op, ast.And) else "or"
                return apply(op, *(condition(inner(part)) for part in node.values))
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                sides = pairwise(map(inner, [node.left, *node.comparators]))
                ops = (_COMPARISONS[type(op)] for op in node.ops)  # type: ignore[index]
                tests = [apply(op, *pair) for op, pair in zip(ops, sides, strict=True)]
                return apply("and", *tests) if tests[1:] else tests[0]
            case ast.IfExp():
                return FUNCTIONS["where"].build(*map(inner, (node.test, node.body, node.orelse)))
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(name.replace(_ESCAPE, ""), [inner(arg) for arg in node.args])
            case ast.Tuple():
                raise InputError("a comma only parts a function's arguments. Write 1.5, not 1,5.")
        raise InputError(f"this is not mathematics that a case may use. {_ALLOWED}")

    def _chain(self, node: ast.BinOp, room: int) -> Formula:
        """Read a sum or product of any length as one level."""
        op, parts = _CHAINS[type(node.op)][0], []
        rest: ast.expr = node
        while isinstance(rest, ast.BinOp) and _CHAINS.get(type(rest.op), ("",))[0] == op:
            part, inverse = self.read(rest.right, room), _CHAINS[type(rest.op)][1]
            parts.append(apply(inverse, part) if inverse else part)
            rest = rest.left
        return apply(op, self.read(rest, room), *reversed(parts))

    def _name(self, name: str) -> Formula:
        name, constants = name.replace(_ESCAPE, ""), user_constants()
        if name in self.names:
            return named(name)
        if name in constants:
            return number(constants[name])
        if name in CONSTANTS:
            return number(CONSTANTS[name])
        if name in TRUTHS:
            return number(TRUTHS[name])
        if name in FUNCTIONS:
            raise InputError(f"{name} is a function. Write {name}(...).")
        valid = [*self.names, *constants, *filter(str.isascii, CONSTANTS)]
        raise InputError(unknown_name("name", name[:_SHOWN], valid))

    def _call(self, name: str, args: list[Formula]) -> Formula:
        if name not in FUNCTIONS:
            if name in self.names or name in CONSTANTS or name in user_constants():
                raise InputError(f"{name} is not a function. Write a product as {name}*(...).")
            raise InputError(unknown_name("function", name[:_SHOWN], sorted(FUNCTIONS)))
        build, count, takes_more = FUNCTIONS[name]
        if len(args) < count or (len(args) > count and not takes_more):
            wanted = f"{count}{' or more' * takes_more} argument{'s' * (count > 1)}"
            raise InputError(f"{name} takes {wanted}, not {len(args)}.")
        return build(*args)
