"""The table of probe values, which grows by a row a step and can be cut back to a checkpoint."""

import csv
import io
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dscgen.run.output.files import writing
from dscgen.support.errors import InputError

PARTS = (".re", ".im")

_BLOCK = 1 << 22  # bytes read at a time


class Mark(NamedTuple):
    """The length and checksum of the table's text at some moment."""

    size: int = 0
    checksum: int = 0

    def after(self, text: bytes) -> "Mark":
        """Returns the mark once this text is appended."""
        return Mark(self.size + len(text), zlib.crc32(text, self.checksum))


class ProbeTable:
    """Writes probes.csv, and can take it back to an earlier length."""

    def __init__(self, path: Path) -> None:
        self.path, self.mark = path, Mark()

    def start(self, columns: Sequence[str], is_complex: bool, heading: str = "t") -> None:
        """Write the header, in which `heading` names the first column."""
        names = [name + part for name in columns for part in (PARTS if is_complex else ("",))]
        header = io.StringIO()
        csv.writer(header).writerow([heading, *names])
        self._write(header.getvalue().removesuffix("\r\n") + "\n")

    def append(self, rows: NDArray[Any]) -> None:
        """Add `[row, 1 + column]`, time first, in the fewest digits that read back exactly."""
        if np.iscomplexobj(rows):
            parts = np.ascontiguousarray(rows, dtype=np.complex128).view(np.float64)
            rows = np.delete(parts, 1, axis=1)
        line = ",".join(["%r"] * rows.shape[1]) + "\n"
        self._write(line * len(rows) % tuple(rows.ravel().tolist()))

    def secure(self) -> Mark:
        """Wait until all rows are on the disk."""
        with writing(self.path), self.path.open("ab") as file:
            os.fsync(file.fileno())
        return self.mark

    def rewind(self, mark: Mark) -> None:
        """Drop the rows written after the mark, provided that those before it are intact."""
        found = Mark()
        if self.path.is_file():
            with self.path.open("rb") as file:
                while block := file.read(min(_BLOCK, mark.size - found.size)):
                    found = found.after(block)
        if found != mark:
            raise InputError(
                f"{self.path}: the rows up to the checkpoint are missing or have been edited. "
                "Put the file back as the run left it, or start again with --overwrite."
            )
        with writing(self.path):
            os.truncate(self.path, mark.size)
        self.mark = mark

    def _write(self, text: str) -> None:
        data = text.encode(errors="backslashreplace")
        with writing(self.path):
            try:
                with self.path.open("ab") as file:
                    file.write(data)
            except OSError:
                if self.path.exists():  # half a number would read as another number
                    os.truncate(self.path, self.mark.size)
                raise
        self.mark = self.mark.after(data)


def read_table(path: Path) -> NDArray[np.float64]:
    """The rows, without a last one that a killed run left unfinished."""
    with _reading(path), path.open(encoding="utf-8-sig", newline="") as file:
        header = next(csv.reader(file))
        lines = (line for line in file if line.endswith("\n"))
        if (first := next(lines, None)) is None:
            return np.empty((0, len(header)))
        return np.loadtxt(chain([first], lines), delimiter=",", ndmin=2)


def read_last_row(path: Path) -> NDArray[np.float64]:
    """The last whole row, without reading the others."""
    with _reading(path), path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _BLOCK))
        return np.array(file.read().rsplit(b"\n", 2)[-2].split(b","), dtype=np.float64)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, IndexError, StopIteration) as error:
        raise InputError(f"{path}: cannot read the probes: {error}. Run the case again.") from None
