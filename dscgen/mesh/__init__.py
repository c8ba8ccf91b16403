"""Conforming meshes of quadrilaterals and hexahedra."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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


def __getattr__(name: str) -> Any:
    # Late, so that a run on a box imports no reader of files.
    if name in __all__:
        for module in (
            "base",
            "box",
            "grading",
            "refine",
            "unstructured",
            "arrays",
            "read",
            "summary",
            "draw",
        ):
            if name in (names := vars(import_module(f"{__name__}.{module}"))):
                return names[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
