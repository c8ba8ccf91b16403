"""From a whole mesh to each rank's part of it."""

from typing import Any

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.box import Box
from dscgen.support.communicator import Communicator
from dscgen.support.errors import InputError
from dscgen.support.launch import communicator_of


def distribute(mesh: Mesh | None, comm: Any) -> Mesh:
    """Divides a mesh among MPI ranks, all of which call this together.

    Args:
        mesh: The whole mesh. Only rank 0's is used, so the others may give None. If all give a
            box, each makes its own part and nothing is sent.
        comm: An mpi4py communicator.

    Returns:
        This rank's part. Problems on it are stepped and solved by all ranks together.

    Raises:
        InputError: If rank 0 gives no whole mesh, or there are too few cells for the ranks.
    """
    communicator = communicator_of(comm)
    with communicator.together():
        return divided(mesh, communicator)


def divided(mesh: Mesh | None, communicator: Communicator) -> Mesh:
    """Does the work of `distribute`, on all ranks of the communicator."""
    from dscgen.mesh.partition.boxes import part_of_box
    from dscgen.mesh.partition.pieces import Subdomain, pieces_of

    if communicator.leads and (not isinstance(mesh, Mesh) or mesh.division):
        raise InputError(f"rank 0 must give a whole mesh to be distributed, not {mesh!r}.")
    if mesh and communicator.size == 1:
        return mesh
    if len(cuts := communicator.gather(mesh.cuts.faces if mesh else ())[0]):
        part = divided(mesh and mesh.uncut, communicator)
        assert part.division
        return part.cut(part.division.face_places(np.asarray(cuts), 2 * part.dimension))
    if communicator.all(isinstance(mesh, Box)):
        assert isinstance(mesh, Box)
        return part_of_box(mesh, communicator)
    pieces = pieces_of(mesh, communicator.size) if mesh and communicator.leads else None
    arrived: dict[int, Subdomain] = {}
    for rank in range(communicator.size):  # one at a time, which spares the leader's memory
        arrived |= communicator.deliver({rank: next(pieces)} if pieces else {})
    return arrived[0].as_mesh(communicator)
