"""Writing files so that a crash or a full disk leaves the old one or the new one, whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from dscgen import __version__
from dscgen.support.errors import InputError, RunError

DRAFT = ".{}.partial"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns the system's refusal into an error that names the file."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{path}: cannot write: {error.strerror or error}. What was saved before is whole. "
            "Make room, then go on with --resume."
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once all of it is on the disk."""
    draft = path.with_name(DRAFT.format(path.name))
    with writing(path):
        try:
            path.parent.mkdir(exist_ok=True)
            with draft.open("w+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    _sync_folder(path.parent)


def require_format(path: Path, found: object, newest: int) -> None:
    """Raises `InputError` unless this release can read a file's format version."""
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{path}: dscgen did not write this file. Name the directory of a run.")
    if found > newest:
        raise InputError(
            f"{path}: it has format version {found}, and dscgen {__version__} reads only up to "
            f"{newest}. Upgrade dscgen."
        )


def _sync_folder(folder: Path) -> None:
    """Makes a rename survive a power cut, on file systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
