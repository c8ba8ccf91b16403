"""Telling the user what is doubtful about a mesh, once."""

import warnings
from weakref import WeakSet

from dscgen.errors import DscgenWarning
from dscgen.mesh.base import Mesh

_told: WeakSet[Mesh] = WeakSet()


def warn_of_notes(mesh: Mesh) -> None:
    if mesh not in _told:
        _told.add(mesh)
        for note in mesh.notes:
            warnings.warn(note, DscgenWarning, stacklevel=3)
