"""Under MPI: a cut or a subset of a rank's part is that rank's part of the cut or subset."""

import numpy as np
from mpi4py import MPI

from dscgen import box_mesh, distribute
from dscgen.mesh import shuffled
from dscgen.mesh.blocks import find_blocks


def cut(mesh):
    faces = np.arange(4 * mesh.n_cells)
    x, y = mesh.face_centres(faces).T
    return mesh.cut(faces[((y == 7) | (x == 0) | (x == 13)) & (mesh.opposite(faces)[0] >= 0)])


def holed(mesh):
    return mesh.subset(np.abs(mesh.centres() - [15, 9]).max(axis=1) > 4)


def assert_same(part, whole):
    assert np.array_equal(part.gather(part.centres()), whole.centres())
    faces = part.gather(part.face_vectors(part.boundary_faces), on_boundary=True)
    assert np.array_equal(faces, whole.face_vectors(whole.boundary_faces))
    centres = part.face_centres(part.boundary_faces)
    assert np.array_equal(part.ownership(on_boundary=True).refreshed(centres.copy()), centres)
    assert np.array_equal(part.gather(centres, True), whole.face_centres(whole.boundary_faces))
    assert list(part.boundaries) == list(whole.boundaries)
    assert np.array_equal(np.flatnonzero(part.neighbours()[0] < 0), part.boundary_faces)
    assert not len(find_blocks(part).loose)


box = box_mesh([30, 24], [30, 24]).with_periodic("xmin", "xmax")
for whole in box, shuffled(box, 0):
    part = distribute(whole, MPI.COMM_WORLD)
    for change in cut, holed, lambda mesh: holed(cut(mesh)), lambda mesh: cut(holed(mesh)):
        assert_same(change(part), change(whole))
        assert change(part).fingerprint() == change(whole).fingerprint()
    assert_same(distribute(cut(whole), MPI.COMM_WORLD), cut(whole))
assert_same(distribute(cut(holed(box)), MPI.COMM_WORLD), cut(holed(box)))
