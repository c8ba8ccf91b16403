"""Checkpoints: a run's whole state in one HDF5 file, in the mesh's own order of cells."""

import io
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from dscgen import __version__
from dscgen.errors import InputError
from dscgen.output.files import replacing, require_format
from dscgen.output.probes import Mark
from dscgen.output.series import Snapshot

FORMAT = 1

_CHUNK = 1 << 18
# h5py answers damage with any of these.
_DAMAGE = (OSError, AttributeError, KeyError, ValueError, TypeError, RuntimeError)


@dataclass(frozen=True)
class Checkpoint:
    """All that a checkpoint holds but the state arrays."""

    steps: int
    time_step: float
    limiting_cell: int | None
    stepping_seconds: float
    is_complex: bool
    identity: Mapping[str, str]
    """What must not change between a run and its continuation."""
    probes: Mark
    snapshots: tuple[Snapshot, ...]


class _Patient(io.FileIO):
    """Holds back a failure to write until the end, because HDF5 crashes after seeing one."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor, "r+", closefd=False)
        self._failure: OSError | None = None

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest and not self._failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = error
            return 0

    def __exit__(self, *_: object) -> None:
        self.close()
        if self._failure:
            raise self._failure


def write_checkpoint(
    path: Path, checkpoint: Checkpoint, state: Iterable[tuple[str, NDArray[Any]]]
) -> None:
    import h5py

    layout = ("v110", "v110")  # it has checksums on HDF5's own structures
    with (
        replacing(path) as stream,
        _Patient(stream.fileno()) as target,
        h5py.File(target, "w", libver=layout) as file,
    ):
        file.attrs.update(format_version=FORMAT, dscgen_version=__version__)
        record = json.dumps(vars(checkpoint)).encode()
        file.create_dataset("run", data=bytearray(record), fletcher32=True)
        group = file.create_group("state")
        for number, (name, values) in enumerate(state):
            chunks = (min(len(values), _CHUNK), *values.shape[1:]) if values.size else None
            array = group.create_dataset(
                str(number), data=values, chunks=chunks, fletcher32=bool(chunks)
            )
            array.attrs["name"] = name  # a user's name may hold a slash


def read_checkpoint(path: Path) -> Checkpoint:
    import h5py

    try:
        with path.open("rb") as stream, h5py.File(stream) as file:
            require_format(path, int(file.attrs.get("format_version", 0)), FORMAT)
            record = json.loads(file["run"][...].tobytes())
        record["probes"] = Mark(*record["probes"])
        record["snapshots"] = tuple(Snapshot(*entry) for entry in record["snapshots"])
        return Checkpoint(**record)
    except _DAMAGE as error:
        raise _damaged(path, error) from None


def read_state(path: Path) -> dict[str, NDArray[Any]]:
    import h5py

    try:
        with path.open("rb") as stream, h5py.File(stream) as file:
            return {array.attrs["name"]: array[...] for array in file["state"].values()}
    except _DAMAGE as error:
        raise _damaged(path, error) from None


def require_same(path: Path, stored: Mapping[str, str], ours: Mapping[str, str]) -> None:
    for aspect, value in ours.items():
        if stored.get(aspect) == value:
            continue
        difference = f"other {aspect}"
        if aspect in ("scheme", "precision", "step"):
            difference = f"the {aspect} {stored.get(aspect)!r}, not {value!r}"
        elif aspect == "mesh":
            difference = "another mesh"
        raise InputError(
            f"{path}: this checkpoint was made with {difference}. Resume with the case that made "
            "it, or start again in another directory or with --overwrite."
        )


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path}: the checkpoint is damaged or unreadable: {error}. "
        "Put back a sound copy, or start again with --overwrite."
    )
