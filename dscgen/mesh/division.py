"""How a mesh is one rank's part of a whole."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dscgen.mesh.block import Partition
from dscgen.mesh.ownership import RankOwnership, positions_in
from dscgen.support.arrays import Integers


@dataclass(frozen=True, eq=False)
class Division:
    """The place of a rank's cells and boundary faces in the whole mesh, and its halo.

    Where the part ends, each face is joined to itself. What that spoils moves in by a cell a step,
    so the rank's own cells can take `depth` steps before the halo is needed anew.
    """

    cells: RankOwnership
    faces: RankOwnership
    depth: int
    layers: Integers
    """At least how far each halo cell is from the own ones. More than `depth` if out of reach."""
    fingerprint: str
    """The whole mesh's."""
    rim: Integers
    """The cells with a face at which the part ends."""
    blocks: Mapping[bool, Partition]
    """By whether cells may be rotated. If the whole is all blocks, these are pieces of them."""
    own_box: Any = None
    """The rank's own cells as a mesh, if they form a box."""

    def face_numbers(self, faces: Integers, sides: int) -> Integers:
        """The numbers that these faces have in the whole mesh."""
        return self.cells.numbers(faces // sides) * sides + faces % sides

    def face_places(self, numbers: Integers, sides: int) -> Integers:
        """The part's numbers of those among the whole mesh's faces that it holds."""
        places = self.cells.places(numbers // sides)
        return (places * sides + numbers % sides)[places >= 0]

    def with_boundary(self, faces: Integers, sides: int) -> "Division":
        """The division with these sorted boundary faces. All ranks call it together."""
        numbers = self.face_numbers(faces, sides)
        return replace(self, faces=self._among_all(numbers, faces // sides))

    def restricted(self, cells: Integers) -> "Division":
        """The division of these sorted cells, but for its faces. All ranks call it together."""
        rim = positions_in(cells, self.rim)
        return replace(
            self,
            cells=self._among_all(self.cells.numbers(cells), cells),
            layers=self.layers[positions_in(cells, self.cells.halo) >= 0],
            rim=rim[rim >= 0],
            own_box=None,
        )

    def _among_all(self, keys: Integers, cells: Integers) -> RankOwnership:
        """Numbers things in the order of their keys. Each belongs to the owner of its cell."""
        communicator, behind = self.cells.communicator, positions_in(self.cells.halo, cells)
        own = keys[behind < 0]
        firsts = np.flatnonzero(np.diff(own, prepend=-2) > 1)  # runs are far fewer than cells
        runs = np.hstack(communicator.gather([own[firsts], np.diff(firsts, append=len(own))]))
        starts, lengths = runs[:, np.argsort(runs[0])]
        at = starts.searchsorted(keys, side="right") - 1
        numbers = (np.cumsum(lengths) - lengths - starts)[at] + keys
        copies = np.flatnonzero(behind >= 0)
        owners = self.cells.owners[behind[copies]]
        return RankOwnership(communicator, int(lengths.sum()), numbers, copies, owners)
