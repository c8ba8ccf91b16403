"""TOML documents, and the types of their values."""

import math
import os
import re
import tomllib
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dscgen.problem.values.constants import resolved
from dscgen.problem.values.parser import parse
from dscgen.problem.values.vocabulary import using_constants
from dscgen.support.errors import DscgenWarning, InputError, brief, inside, require_known
from dscgen.support.text import is_code_page, read_bytes, read_text

Table = dict[str, Any]

_ROUND_OFF = 1e-14  # so that "0.3 / 0.1" counts three
_GARBLED = re.compile(r"(?:[^\x00-\x7f][@-~]?){3,}")  # seldom so in Western languages
_RESAVE = "The file was read as Windows-1252: save it as UTF-8."
_HINTS = {
    r'=\s*"[^"]*\\': "Write paths with / or in single quotes.",
    "[\u201c\u201d\u2018\u2019]": "Use straight quotes.",
    "[\u00a0\u202f\u200b\ufeff]": "The line holds an invisible character: type it again.",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point.",
    r"[=,\[]\s*-?(\.\d|\d+\.(?!\d))": "Put a digit on both sides of a decimal point.",
    r"=\s*(True|False)": "Write true and false in lower case.",
    r"^\s*\[(material|boundary|interface|probe|port)\]": "Repeated tables need double brackets.",
}


def load_document(path: Path) -> Table:
    """Read a TOML file, with a hint at the likely slip if it is not valid."""
    text, is_guessed = read_text(path), is_code_page(read_bytes(path))
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        line = lines[int(found[1]) - 1] if found else lines[-1]
        hint = next(
            (hint for pattern, hint in _HINTS.items() if re.search(pattern, line)),
            "Give each key once, and put names and expressions in quotes.",
        )
        if is_guessed and _GARBLED.search(line):
            hint = _RESAVE
        shown = "".join(c if c.isprintable() else " " for c in line.strip()[:100])
        raise InputError(f"{path}: this is not valid TOML: {error}.\n    {shown}\n{hint}") from None
    if is_guessed and (name := _GARBLED.search(str(document))):
        warnings.warn(f"{path}: {name[0]!r} may be misread. {_RESAVE}", DscgenWarning, stacklevel=2)
    return document


@contextmanager
def case_constants(document: Table, overrides: Mapping[str, Any] | None = None) -> Iterator[None]:
    """Let every expression that is read within this use the document's `[constants]`.

    `overrides` replace the definitions of some, and the others follow them.
    """
    with inside("[constants]"):
        if not isinstance(table := document.get("constants", {}), dict):
            raise InputError(f"expected one table of names and values, not {brief(table)}.")
        with inside("cannot override it"):
            require_known("constant", overrides or {}, table)
        values = resolved({**table, **(overrides or {})})
    with using_constants(values):
        yield


def as_table(value: Any, keys: Collection[str]) -> Table:
    """Return a value that is a table with none but these keys."""
    if not isinstance(value, dict):
        raise InputError(f"expected one table of keys, not {brief(value)}.")
    require_known("key", value, keys)
    return value


def entries_of(document: Table, name: str) -> Iterator[tuple[str, Table]]:
    """Yield the tables `[[name]]`, or the one table `[name]`, each with its label for messages."""
    value = document.get(name, [])
    if isinstance(value, dict):
        yield f"[{name}]", value
    elif isinstance(value, list) and all(isinstance(entry, dict) for entry in value):
        for number, entry in enumerate(value, 1):
            yield f"[[{name}]] entry {number}", entry
    else:
        raise InputError(f"{name}: expected tables headed [[{name}]], not {brief(value)}.")


def required(table: Table, key: str, hint: str) -> Any:
    """Return the value of a key that must be there."""
    if key not in table:
        raise InputError(f"{key} is missing. {hint}")
    return table[key]


def as_real(value: Any) -> float:
    """Read a finite number, which may be written as an expression such as "2*pi"."""
    if isinstance(value, str) or type(value) is int:
        value = parse(str(value)).evaluate()
    if not isinstance(value, float) or not math.isfinite(value):
        raise InputError(f"expected a finite real number, not {value}.")
    return float(value)


def as_reals(value: Any) -> list[float]:
    """Read a list of finite numbers."""
    if not isinstance(value, list):
        raise InputError(f"expected a list of numbers in square brackets, not {brief(value)}.")
    return [as_real(entry) for entry in value]


def as_positive(value: Any) -> float:
    """Read a number above zero."""
    if (number := as_real(value)) <= 0:
        raise InputError(f"expected a positive number, not {number:g}.")
    return number


def as_count(value: Any) -> int:
    """Read a whole number from 1. That of an expression may be off by round-off."""
    number, slack = as_positive(value), _ROUND_OFF if isinstance(value, str) else 0
    if abs(number - round(number)) > slack * number or number > 2**53:
        raise InputError(f"expected a whole number below 9e15, not {number:.15g}.")
    return round(number)


def as_interval(value: Any) -> int | float:
    """Read a number of steps, which is a bare whole number, or else a time in seconds."""
    if isinstance(value, int):
        return as_count(value)
    seconds = as_positive(value)
    if isinstance(value, str) and seconds.is_integer() and not re.search(r"\.|\d[eE]", value):
        warnings.warn(
            f"the interval {value!r} is an expression, so it means {seconds:g} seconds. Write "
            f'"1.0 * ({value})" to confirm that, or a number without quotes for steps.',
            DscgenWarning,
            stacklevel=2,
        )
    return seconds


def as_flag(value: Any) -> bool:
    """Read true or false."""
    if not isinstance(value, bool):
        raise InputError(f"expected true or false, without quotes, not {brief(value)}.")
    return value


def as_text(value: Any) -> str:
    """Read text that is not empty."""
    if not isinstance(value, str) or not value or "\0" in value:
        raise InputError(f"expected some text in quotes, not {brief(value)}.")
    return value


def as_path(value: Any, folder: Path) -> Path:
    """Read a path from the case's folder. One written on Windows works elsewhere too."""
    path = folder / as_text(value)
    return path if os.path.exists(path) else folder / value.replace("\\", "/")


def converted(table: Table, **converters: Any) -> Table:
    """Return the table with each value passed through the converter of its key."""
    result = {}
    for key, value in as_table(table, converters).items():
        with inside(key):
            result[key] = converters[key](value)
    return result
