"""Named groups of cells or faces."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dscgen.mesh.cells import frozen
from dscgen.support.arrays import Integers, without
from dscgen.support.communicator import Communicator
from dscgen.support.errors import InputError, unknown_name

REMOVED = "removed"

Groups = Mapping[str, Integers]
Renumbering = Callable[[Integers], Integers]


class NamedGroups(Groups):
    """A read-only mapping of names to groups, which also answers to their unlisted `aliases`."""

    def __init__(self, groups: Groups, aliases: Mapping[str, str]) -> None:
        self._groups, self._aliases = groups, aliases

    def __getitem__(self, name: str) -> Integers:
        return self._groups[name if name in self._groups else self._aliases.get(name, name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._groups)

    def __len__(self) -> int:
        return len(self._groups)

    def __repr__(self) -> str:
        return repr(self._groups)


class MeshGroups(NamedTuple):
    """All the groups of a mesh, as sorted numbers, and the numbers that a file gave to names."""

    regions: Groups
    boundaries: Groups
    surfaces: Groups
    cell_aliases: Mapping[str, str]
    face_aliases: Mapping[str, str]

    def renumbered(self, cells: Renumbering, faces: Renumbering) -> "MeshGroups":
        """The groups in another mesh, given what becomes of cells and faces: -1 for nothing."""
        return self._replace(
            regions={name: as_group(cells(old)) for name, old in self.regions.items()},
            boundaries={name: as_group(faces(old)) for name, old in self.boundaries.items()},
            surfaces={name: as_group(faces(old)) for name, old in self.surfaces.items()},
        )

    def uncovering(self, faces: Integers, communicator: Communicator) -> "MeshGroups":
        """The groups once these inner faces are outer ones, without those that no rank has."""
        bared = {name: np.intersect1d(old, faces) for name, old in self.surfaces.items()}
        boundaries = dict(self.boundaries)
        for name, new in [*bared.items(), (REMOVED, faces)]:
            boundaries[name] = as_group(np.append(boundaries.get(name, new), new))
        surfaces = {name: as_group(without(old, faces)) for name, old in self.surfaces.items()}

        def filled(found: Groups) -> Groups:
            return {name: at for name, at in found.items() if communicator.any(len(at))}

        return self._replace(
            regions=filled(self.regions), boundaries=filled(boundaries), surfaces=filled(surfaces)
        )


NO_GROUPS = MeshGroups({}, {}, {}, {}, {})


def as_group(numbers: Integers) -> Integers:
    """The distinct numbers that are not negative, sorted and read-only."""
    numbers = np.sort(numbers, axis=None).astype(np.int64, copy=False)
    return frozen(numbers[(np.diff(numbers, prepend=-1) > 0) & (numbers >= 0)])


def members_of(
    given: str | ArrayLike, kind: str, groups: Groups, noun: str, count: int
) -> Integers:
    """The numbers that a group's name, a list of numbers or a flag for each stands for."""
    if isinstance(given, str):
        if given not in groups:
            raise InputError(unknown_name(kind, given, groups))
        return groups[given]
    array = np.asarray(given).ravel()
    if array.dtype == bool and len(array) == count:
        return np.flatnonzero(array)
    if len(array) and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= count):
        raise InputError(
            f"expected the name of a {kind}, {noun} numbers from 0 to {count - 1}, or one flag "
            f"for each {noun}."
        )
    return array.astype(np.int64)
