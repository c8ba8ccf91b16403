"""Reading lines and arrays from a file that may mix text and binary data."""

import codecs
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dscgen.support.errors import InputError
from dscgen.support.memory import require_memory
from dscgen.support.text import decode, read_bytes, wide_encoding

_LINE = re.compile(rb"\s*(\S[^\n]*)\n?")
_WORD = re.compile(rb"\S+")
_WINDOW = 1 << 20  # bytes of text searched at once, which keeps temporaries small
_COPIES = 3  # the file, the part being parsed, and its numbers


def damaged(cause: str) -> InputError:
    """The error for a file that contradicts its format."""
    return InputError(f"{cause}. The file is damaged or incomplete: export or copy it again.")


def load_binary(path: Path) -> bytes:
    """A file's bytes, if there is the memory to parse them."""
    read_bytes(path, 0)
    require_memory(_COPIES * path.stat().st_size, "reading the file")
    return read_bytes(path)


def load(path: Path) -> bytes:
    """A file's bytes, with text in a form in which ASCII and line ends can be searched for."""
    data = load_binary(path)
    head = data[:4096]
    if wide_encoding(head) or (b"\r" in head and b"\n" not in head):
        return decode(data).encode()
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")


def included(name: str, paths: tuple[Path, ...]) -> Path:
    """The file that the last of a chain of files includes."""
    choices = [path.parent / name.replace("\\", "/") for path in (paths[-1], paths[0])]
    path = next((choice for choice in choices if choice.is_file()), None)
    if path is None:
        raise InputError(f"it includes {name}, which is missing. Put that file at {choices[0]}.")
    if any(path.samefile(outer) for outer in paths):
        raise InputError(f"{name} includes itself. Remove that line.")
    return path


def parse(text: bytes, dtype: DTypeLike) -> NDArray[Any] | None:
    """The numbers between white space, or None if there is anything else."""
    if not text or text.isspace():
        return np.empty(0, dtype)
    with warnings.catch_warnings(action="error"):  # NumPy before 2.3 only warns
        try:
            return np.fromstring(text, dtype, sep=" ")
        except (ValueError, DeprecationWarning):
            return None


class Stream:
    """A position in a file's bytes, from which lines and arrays are read.

    Arrays are read as text until `byte_order` is set to "<" or ">".
    """

    def __init__(self, data: bytes, first_line: int = 1) -> None:
        self.data, self.position, self.byte_order = data, 0, ""
        self._first_line = first_line

    def fault(self, cause: str) -> InputError:
        if self.byte_order:
            return damaged(f"at byte {self.position}, {cause}")
        line = self._first_line + self.data.count(b"\n", 0, self.position)
        return damaged(f"at line {line}, {cause}")

    def line(self) -> str:
        """The next line that is not blank, or "" at the end."""
        if not _WORD.search(self.data, self.position):
            return ""
        match = _LINE.match(self.data, self.position)
        assert match
        self.position = match.end()
        return decode(match[1]).strip()

    def word(self) -> str:
        match = _WORD.search(self.data, self.position)
        self.position = match.end() if match else len(self.data)
        return decode(match[0]) if match else ""

    def find(self, marker: str) -> int:
        end = self.data.find(marker.encode(), self.position)
        if end < 0:
            raise self.fault(f"a section starts that never reaches its {marker}")
        return end

    def number(self, dtype: DTypeLike = np.int64) -> int:
        return int(self.take(dtype, 1)[0])

    def take(self, dtype: DTypeLike, count: int) -> NDArray[Any]:
        """Reads `count` values. Text is read at full precision, whatever the size of `dtype`."""
        kind, end = np.dtype(dtype), self._end(dtype, count)
        if not self.byte_order:
            return self.text_until(end, np.float64 if kind.kind == "f" else np.int64, count)
        kind = kind.newbyteorder("<" if self.byte_order == "<" else ">")
        values = np.frombuffer(self.data, kind, count, self.position)
        self.position = end
        return values

    def skip(self, dtype: DTypeLike, count: int) -> None:
        self.position = self._end(dtype, count)

    def text_until(self, end: int, dtype: DTypeLike, count: int | None = None) -> NDArray[Any]:
        values = parse(self.data[self.position : end], dtype)
        if values is None or count not in (None, len(values)):
            raise self._not_a_number(end, dtype)
        self.position = end
        return values

    def _not_a_number(self, end: int, dtype: DTypeLike) -> InputError:
        convert = float if np.dtype(dtype).kind == "f" else int
        for match in _WORD.finditer(self.data, self.position, end):
            try:
                convert(match[0].replace(b"_", b"?"))
            except ValueError:
                self.position = match.start()
                wanted = "number" if convert is float else "whole number"
                return self.fault(f"{decode(match[0][:30])!r} stands where a {wanted} should be")
        return self.fault("the numbers cannot be read")

    def _end(self, dtype: DTypeLike, count: int) -> int:
        """Where the next `count` values end."""
        if count < 0:
            raise self.fault(f"there is a negative count, {count}")
        if self.byte_order or not count:
            end = self.position + count * np.dtype(dtype).itemsize
            if end <= len(self.data):
                return end
        else:
            start, left = self.position, count
            while start < len(self.data):
                size = min(_WINDOW, 32 * left) + 1
                window = self.data[start : start + size].ljust(size)
                blank = np.frombuffer(window, np.uint8) <= ord(" ")
                ends = np.flatnonzero(blank[1:] > blank[:-1])
                if len(ends) >= left:
                    return start + int(ends[left - 1]) + 1
                start, left = start + size - 1, left - len(ends)
        raise self.fault(f"{count:,} values should follow, but the file ends before that")
