"""Conforming meshes of quadrilaterals and hexahedra."""

from dscgen.mesh.arrays import mesh_from_arrays
from dscgen.mesh.base import Mesh
from dscgen.mesh.box import box_mesh
from dscgen.mesh.draw import draw_mesh
from dscgen.mesh.grading import graded_mesh
from dscgen.mesh.read import read_mesh
from dscgen.mesh.refine import refine_mesh
from dscgen.mesh.summary import describe
from dscgen.mesh.unstructured import shuffled

__all__ = [
    "Mesh",
    "box_mesh",
    "describe",
    "draw_mesh",
    "graded_mesh",
    "mesh_from_arrays",
    "read_mesh",
    "refine_mesh",
    "shuffled",
]
