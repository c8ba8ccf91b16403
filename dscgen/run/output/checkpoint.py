"""Checkpoints: a run's whole state in one HDF5 file, in the mesh's own order of cells."""

import io
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dscgen import __version__
from dscgen.mesh.ownership import OwnershipMap, RankOwnership
from dscgen.run.output.files import replacing, require_format
from dscgen.run.output.probes import Mark
from dscgen.run.output.series import Snapshot
from dscgen.support.errors import InputError

FORMAT = 2

_CHUNK = 1 << 18  # rows under one checksum, and read at a time by a rank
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
    state_names: tuple[str, ...] = ()
    release: int | None = None
    """The earlier release whose shipped specs the run uses, since it began under that."""
    method: str = "explicit"
    time: float = 0.0
    balance: Mapping[str, Any] | None = None
    """The accounts at the end, as the summary has them."""
    passed: list[list[float]] | None = None
    """What has come in and gone out through the walls in explicit steps, for each account."""


class Slabs(NamedTuple):
    """An array that comes a few rows at a time."""

    shape: tuple[int, ...]
    dtype: Any
    rows: Iterable[NDArray[Any]]

    @staticmethod
    def of(values: NDArray[Any], ownership: OwnershipMap | None = None) -> "Slabs":
        """Every rank must run through the rows of an array that they share."""
        if isinstance(ownership, RankOwnership):
            return Slabs(
                (ownership.total, *values.shape[1:]), values.dtype, ownership.slabs(values)
            )
        return Slabs(values.shape, values.dtype, [values])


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
    path: Path, checkpoint: Checkpoint, state: Iterable[tuple[str, Slabs]]
) -> None:
    """Writes a checkpoint, which replaces the old one only once it is whole."""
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
        for number, (name, (shape, dtype, rows)) in enumerate(state):
            chunks = (min(shape[0], _CHUNK), *shape[1:]) if all(shape) else None
            array = group.create_dataset(
                str(number), shape, dtype, chunks=chunks, fletcher32=bool(chunks)
            )
            start = 0
            for values in rows:
                array[start : (start := start + len(values))] = values
            array.attrs["name"] = name  # a user's name may hold a slash


def read_checkpoint(path: Path) -> Checkpoint:
    """Reads all but the state, or raises `InputError` if the file is damaged or too new."""
    import h5py

    try:
        with path.open("rb") as stream, h5py.File(stream) as file:
            version = int(file.attrs.get("format_version", 0))
            require_format(path, version, FORMAT)
            record = json.loads(file["run"][...].tobytes())
            arrays = file["state"]
            record["state_names"] = tuple(arrays[str(i)].attrs["name"] for i in range(len(arrays)))
        if version == 1:
            record["release"] = 1
        record["probes"] = Mark(*record["probes"])
        record["snapshots"] = tuple(Snapshot(*entry) for entry in record["snapshots"])
        return Checkpoint(**record)
    except _DAMAGE as error:
        raise _damaged(path, error) from None


def read_state(
    path: Path, ownership_of: Callable[[str], OwnershipMap | None] = lambda _: None
) -> dict[str, NDArray[Any]]:
    """Of an array that ranks share, only the rows that this one holds."""
    import h5py

    try:
        with path.open("rb") as stream, h5py.File(stream) as file:
            arrays = {array.attrs["name"]: array for array in file["state"].values()}
            return {name: _held_rows(array, ownership_of(name)) for name, array in arrays.items()}
    except _DAMAGE as error:
        raise _damaged(path, error) from None


def _held_rows(array: Any, ownership: OwnershipMap | None) -> NDArray[Any]:
    if not isinstance(ownership, RankOwnership):
        return array[...]
    numbers = ownership.numbers()
    runs = np.split(numbers, numbers.searchsorted(np.arange(_CHUNK, ownership.total, _CHUNK)))
    found = (array[run[0] : run[-1] + 1][run - run[0]] for run in runs if len(run))
    return np.concatenate([array[:0], *found])


def require_same(path: Path, stored: Mapping[str, str], ours: Mapping[str, str]) -> None:
    """Raises `InputError`, naming the difference, unless two identities agree."""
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
