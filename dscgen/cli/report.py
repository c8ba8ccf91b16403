"""What a command hands back, and the pieces that commands share."""

import json
import math
from argparse import ArgumentTypeError
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple


class Report(NamedTuple):
    """`text` is printed for people and `data` under `--json`. A failure exits with status 1."""

    text: str
    data: Mapping[str, Any]
    passed: bool = True

    def as_json(self) -> str:
        return json.dumps(_plain(self.data), indent=2)


def table(rows: Iterable[tuple[str, str]], indent: str = "  ") -> str:
    """Lay names and texts out in two columns."""
    pairs = list(rows)
    width = max((len(name) for name, _ in pairs), default=0)
    return "\n".join(f"{indent}{name:<{width}}  {text}".rstrip() for name, text in pairs)


def positive_integer(text: str) -> int:
    """Parse an argument that counts something."""
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"needs a whole number above zero, not {text!r}")
    return int(text)


def _plain(value: Any) -> Any:
    """The value in JSON's own types, which lack NumPy's and have no infinity, NaN or complex."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    return None if isinstance(value, float) and not math.isfinite(value) else value
