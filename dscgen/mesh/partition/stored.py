"""A mesh's pieces in files, of which each rank reads one."""

import json
import os
import warnings
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.groups import MeshGroups
from dscgen.mesh.growth import Grid
from dscgen.mesh.partition.outline import Outline
from dscgen.mesh.partition.pieces import Subdomain, pieces_of
from dscgen.support.communicator import Communicator
from dscgen.support.errors import DscgenWarning, InputError

FORMAT = 2  # parts of another format are passed over, and the mesh is cut again

_GROUPS, _ALIASES = MeshGroups._fields[:3], MeshGroups._fields[3:]
_ARRAYS = [name for name in Outline._fields if name != "groups"]


def parts_folder(mesh_file: Path, ranks: int) -> Path:
    """Where the parts of a mesh file are kept, for this number of ranks."""
    return mesh_file.with_name(f"{mesh_file.name}.parts") / str(ranks)


def write_parts(mesh: Mesh, ranks: int, folder: Path, origin: str) -> list[tuple[int, int]]:
    """Stores a part for each rank.

    Returns each part's own cells and halo. `origin` tells what the mesh was made from.
    """
    sizes = []
    for rank, piece in enumerate(pieces_of(mesh, ranks)):
        outline = piece.outline
        about = {"format_version": FORMAT, "origin": origin, "grids": len(piece.grids)}
        about |= {"fingerprint": piece.fingerprint, "notes": list(piece.notes)}
        arrays = {name: getattr(outline, name) for name in _ARRAYS}
        about |= {kind: getattr(outline.groups, kind) for kind in _ALIASES}
        for kind in _GROUPS:
            about[kind] = list(groups := getattr(outline.groups, kind))
            arrays |= {f"{kind}{i}": members for i, members in enumerate(groups.values())}
        for i, grid in enumerate(piece.grids):
            arrays |= {f"cells{i}": grid.cells, f"turns{i}": grid.rotations}
        folder.mkdir(parents=True, exist_ok=True)
        draft = folder / f".{rank}-{os.getpid()}.npz"
        np.savez(draft, about=json.dumps(about), points=piece.points, nodes=piece.nodes, **arrays)
        draft.replace(folder / f"{rank}.npz")
        sizes.append((len(outline.numbers) - len(outline.halo), len(outline.halo)))
    return sizes


def read_part(folder: Path, communicator: Communicator, origin: str) -> Mesh | None:
    """Reads this rank's part, or gives None unless all have one of this origin."""
    if not communicator.any(folder.is_dir()):
        return None
    piece = _read_piece(folder / f"{communicator.rank}.npz", origin)
    if communicator.all(piece is not None) and piece:
        return piece.as_mesh(communicator)
    warnings.warn(
        f"{folder}: these parts are incomplete, or older than the mesh or its periodic pairs, so "
        "the mesh is read whole and cut again. Renew them with `dscgen partition`.",
        DscgenWarning,
        stacklevel=2,
    )
    return None


def _read_piece(path: Path, origin: str) -> Subdomain | None:
    if not path.exists():
        return None
    try:
        with np.load(path) as file:
            about = json.loads(str(file["about"]))
            if (about["format_version"], about["origin"]) != (FORMAT, origin):
                return None
            fields = {name: file[name] for name in _ARRAYS}
            groups = {kind: about[kind] for kind in _ALIASES}
            for kind in _GROUPS:
                groups[kind] = {name: file[f"{kind}{i}"] for i, name in enumerate(about[kind])}
            fields["groups"] = MeshGroups(**groups)
            grids = [Grid(file[f"cells{i}"], file[f"turns{i}"]) for i in range(about["grids"])]
            geometry = file["points"], file["nodes"]
        return Subdomain(Outline(**fields), *geometry, grids, about["fingerprint"], about["notes"])
    except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
        raise InputError(
            f"{path}: this part is damaged or unreadable ({error}). Run `dscgen partition` again."
        ) from None
