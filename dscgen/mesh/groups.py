"""Named groups of cells or faces."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dscgen.mesh.cells import frozen
from dscgen.support.arrays import Integers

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


NO_GROUPS = MeshGroups({}, {}, {}, {}, {})


def as_group(numbers: Integers) -> Integers:
    """The distinct numbers that are not negative, sorted and read-only."""
    numbers = np.sort(numbers, axis=None).astype(np.int64, copy=False)
    return frozen(numbers[(np.diff(numbers, prepend=-1) > 0) & (numbers >= 0)])
