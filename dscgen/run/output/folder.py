"""A directory of results: which of its files are ours, and who may write there."""

import errno
import fcntl
import json
import os
import platform
import re
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from itertools import takewhile
from os import PathLike
from pathlib import Path
from typing import Any

from dscgen import __version__
from dscgen.run.output.files import DRAFT, replacing, require_format
from dscgen.support.cache import cached_from_files
from dscgen.support.errors import InputError

FORMAT = 1

_LIBRARIES = ("numpy", "sympy", "scipy", "cffi", "h5py")
_FIELD_FILE = re.compile(r"(step|walls)-\d{8,}(-\d+)?\.p?vtu")  # the second number is a rank's
_NETWORK = re.compile(r"network\.s\d+p")
_DRAFT_FILE = re.compile(re.escape(DRAFT).replace(r"\{\}", "(.+)"))


class Folder:
    """The paths of a run's files."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self.summary = self.path / "summary.json"
        self.checkpoint = self.path / "checkpoint.h5"
        self.probes = self.path / "probes.csv"
        self.series = self.path / "fields.pvd"
        self.wall_series = self.path / "walls.pvd"
        self.probe_picture = self.path / "probes.png"
        self.field_picture = self.path / "fields.png"
        self.network_picture = self.path / "network.png"
        self.modes = self.path / "modes.csv"
        self.far_field = self.path / "far_field.csv"
        self.far_field_picture = self.path / "far_field.png"

    def network(self, ports: int) -> Path:
        """Return the path of the Touchstone file of so many ports."""
        return self.path / f"network.s{ports}p"

    @staticmethod
    def field_file(step: int, in_pieces: bool = False) -> str:
        """Return the name, within the folder, of the fields after so many steps."""
        return f"fields/step-{step:08d}.{'pvtu' if in_pieces else 'vtu'}"

    def results(self) -> list[Path]:
        """List the files that a run has left here, in an order in which they are safe to remove."""
        named = [self.checkpoint, self.series, self.wall_series, self.probes]
        named += [self.probe_picture, self.field_picture, self.network_picture]
        named += [self.modes, self.far_field, self.far_field_picture]
        named += [p for p in sorted(self.path.glob("network.*")) if _NETWORK.fullmatch(p.name)]
        fields = [path for path in self._in_fields() if _FIELD_FILE.fullmatch(path.name)]
        return [path for path in (*named, *fields, self.summary) if os.path.lexists(path)]

    def require_usable(self, overwrite: bool) -> None:
        """Refuse, without changing anything, a place where a new run cannot or must not write."""
        if os.path.lexists(fields := self.path / "fields") and not fields.is_dir():
            raise InputError(f"{fields}: a file has the name of the fields' directory. Move it.")
        if not os.access(self.path, os.W_OK | os.X_OK):
            raise InputError(f"{self.path}: no permission to write here. Choose another directory.")
        if (found := self.results()) and not overwrite:
            raise InputError(
                f"{self.path}: it holds earlier results ({found[0].name}). Choose another "
                "directory, go on with --resume, or replace them with --overwrite."
            )
        if blocked := [path for path in found if path.is_dir()]:
            raise InputError(f"{blocked[0]}: a directory has the name of a result. Move it away.")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keeps other runs out. The lock is on the directory, and ends with the process."""
        made = list(takewhile(lambda path: not path.exists(), (self.path, *self.path.parents)))
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.path, os.O_RDONLY)
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot make the directory: {error.strerror}. Choose another."
            ) from None
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:  # any other means a file system without locks
                if error.errno == errno.EWOULDBLOCK:
                    raise InputError(
                        f"{self.path}: another run is writing here. "
                        "Wait for it, or choose another directory."
                    ) from None
            yield
        finally:
            with suppress(OSError):  # a refused case leaves no empty directory behind
                for path in made:
                    path.rmdir()
            os.close(descriptor)

    def clear(self, keep: Container[Path] = ()) -> None:
        """Remove results, and the drafts of a killed run, but no other file."""
        for path in self.results():
            if path not in keep:
                path.unlink()
        named = {path.name for path in vars(self).values() if path != self.path}
        for path in (*self.path.iterdir(), *self._in_fields()):
            draft = _DRAFT_FILE.fullmatch(path.name)
            if draft and (
                draft[1] in named or any(p.fullmatch(draft[1]) for p in (_FIELD_FILE, _NETWORK))
            ):
                path.unlink()

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        """Replace summary.json, with the format's and the libraries' versions added."""
        text = json.dumps({"format_version": FORMAT, **summary, "versions": _versions()}, indent=2)
        with replacing(self.summary) as file:
            file.write(text.encode() + b"\n")

    def read_summary(self) -> dict[str, Any]:
        """Read summary.json, or refuse a directory that no run has written."""
        if not self.summary.is_file():
            raise InputError(f"{self.path}: there are no results. Name the directory of a run.")
        summary = {}
        with suppress(ValueError, TypeError):
            summary = dict(json.loads(self.summary.read_bytes()))
        require_format(self.summary, summary.get("format_version"), FORMAT)
        return summary

    def _in_fields(self) -> list[Path]:
        return sorted(self.path.glob("fields/*"))


@cache
def _versions() -> dict[str, str]:
    """The libraries' are cached until one is replaced: their metadata is slow to search."""

    def read() -> bytes:
        from importlib.metadata import PackageNotFoundError, version

        found = {}
        for name in _LIBRARIES:
            with suppress(PackageNotFoundError):
                found[name] = version(name)
        return json.dumps(found).encode()

    origins = [spec.origin for spec in map(find_spec, _LIBRARIES) if spec and spec.origin]
    libraries = json.loads(cached_from_files("versions", origins, read))
    return {"dscgen": __version__, "python": platform.python_version(), **libraries}
