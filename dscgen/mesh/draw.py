"""Pictures of a mesh: its boundaries, its regions and the quality of its cells."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from dscgen.mesh.base import Mesh, slices
from dscgen.mesh.groups import Groups
from dscgen.mesh.quality import quality_of
from dscgen.support.arrays import Floats, Integers
from dscgen.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.transforms import Transform


from dscgen.mesh.geometry import vtk_order

_PLAIN = (0.88, 0.88, 0.88)
_MOST_LABELS = 16  # a longer legend would crowd out the picture
_PANEL_INCHES = 5.2  # two panels side by side fill a page's width


def draw_mesh(mesh: Mesh, target: str | PathLike[str] | Axes | None = None) -> Figure:
    """Draws a mesh with its groups.

    Args:
        mesh: A whole mesh.
        target: Matplotlib's 2-D axes, for one view. Otherwise a new figure gets every view and
            the cells' quality. Given a path, it is saved in the format that the suffix names.

    Returns:
        The figure.

    Raises:
        InputError: If the axes are 3-D, or the file cannot be written.
    """
    from matplotlib.figure import Figure

    if target is not None and not isinstance(target, str | PathLike):
        if target.name != "rectilinear":
            raise InputError("a mesh is drawn into plain 2-D axes, even if it is 3-D.")
        shows_regions = mesh.dimension == 2 or not mesh.boundaries
        _draw_groups(target, mesh, View(mesh), shows_regions)
        return target.figure  # type: ignore[return-value]

    front, is_solid = View(mesh), mesh.dimension == 3
    panels = [("Regions and boundaries", front, True)]
    if is_solid:
        panels = [("Boundaries", front, False), ("From the opposite side", View(mesh, True), False)]
        panels = panels * bool(mesh.boundaries) + [
            ("Regions" if mesh.regions else "Cells", front, True)
        ]
    width, height = np.ptp(front.polygons, axis=(0, 1))
    columns = 1 if width > 3 * height else 2
    rows = -(-(len(panels) + 1) // columns)
    tall = np.clip(2 / columns * _PANEL_INCHES * height / width * 0.8, 1.2, _PANEL_INCHES) + 1.1
    figure = Figure(figsize=(2 * _PANEL_INCHES, rows * tall + 0.3), layout="constrained")
    figure.suptitle(f"{mesh.n_cells:,} {'hexahedra' if is_solid else 'quadrilaterals'}")
    every = [figure.add_subplot(rows, columns, k + 1) for k in range(len(panels) + 1)]
    for axes, (title, view, shows_regions) in zip(every, panels, strict=False):
        _draw_groups(axes, mesh, view, shows_regions)
        axes.set_title(title, fontsize="medium")
    _draw_quality(every[-1], mesh, front)
    if target is not None:
        try:
            figure.savefig(target, dpi=150, bbox_inches="tight", pad_inches=0.15)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(
                f"{target}: cannot save the picture: {cause}. Choose another path."
            ) from None
    return figure


def _palette(groups: Groups, names: tuple[str, ...]) -> dict[str, Floats]:
    from matplotlib import colormaps

    colours = np.vstack([colormaps[name](range(colormaps[name].N))[:, :3] for name in names])
    colours = colours[np.ptp(colours, axis=1) > 0.1]  # grey is for what has no name
    return {name: colours[k % len(colours)] for k, name in enumerate(groups)}


def _largest_first(groups: Groups) -> list[str]:
    """The order of painting, in which no group hides one that lies within it."""
    return sorted(groups, key=lambda name: -len(groups[name]))


def _colours(numbers: Integers, groups: Groups, palette: dict[str, Floats]) -> Floats:
    colours = np.tile(_PLAIN, (len(numbers), 1))
    for name in _largest_first(groups):
        colours[np.isin(numbers, groups[name])] = palette[name]
    return colours


def _draw_groups(axes: Axes, mesh: Mesh, view: View, shows_regions: bool) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    lines = dict(mesh.boundaries)
    for name, faces in mesh.surfaces.items() if mesh.dimension == 2 else ():
        lines[name] = np.union1d(lines.get(name, faces), faces)
    strong = _palette(lines, ("tab10", "Dark2"))
    groups, palette = mesh.boundaries, {name: 0.2 + 0.8 * rgb for name, rgb in strong.items()}
    if shows_regions:
        groups, palette = mesh.regions, _palette(mesh.regions, ("Set3", "Set2"))
    _draw_view(axes, view, _colours(view.cells if shows_regions else view.faces, groups, palette))
    keys: list[tuple[Any, str]] = [(Patch(color=tuple(palette[name])), name) for name in groups]
    if mesh.dimension == 2:
        for name in _largest_first(lines):
            edges = list(mesh.face_points(lines[name]))
            style = {"color": strong[name], "lw": 3, "capstyle": "round", "clip_on": False}
            axes.add_collection(LineCollection(edges, **style))  # type: ignore[arg-type]
        keys += [(Line2D([], [], color=tuple(rgb), lw=3), name) for name, rgb in strong.items()]
    if len(keys) > _MOST_LABELS:
        keys[_MOST_LABELS - 1 :] = [
            (Patch(color="none"), f"and {len(keys) - _MOST_LABELS + 1} more")
        ]
    if keys:
        labels = [name.replace("$", r"\$") for _, name in keys]
        anchor = _shifted(axes, 0, -30 if mesh.dimension == 2 else 0)
        legend = axes.legend(
            [handle for handle, _ in keys],
            ["." for _ in keys],  # a name that starts with an underscore would be left out
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=anchor,
            ncols=int(np.clip(60 // (max(map(len, labels)) + 7), 1, 6)),
            frameon=False,
            fontsize="small",
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)


def _shifted(axes: Axes, right: float, up: float) -> Transform:
    """The axes' own coordinates, moved by so many points."""
    from matplotlib.transforms import ScaledTranslation

    return axes.transAxes + ScaledTranslation(right / 72, up / 72, axes.figure.dpi_scale_trans)


def _draw_quality(axes: Axes, mesh: Mesh, view: View) -> None:
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize

    parts = (view.cells[part] for part in slices(len(view.cells)))
    values = np.concatenate([quality_of(mesh, cells).scaled_jacobian for cells in parts])
    shades = ListedColormap(colormaps["RdYlBu"](np.linspace(0, 0.8, 64)))
    scale = ScalarMappable(Normalize(0, 1), shades)
    _draw_view(axes, view, scale.to_rgba(values)[:, :3])
    drop = _shifted(axes, 0, -48 if mesh.dimension == 2 else -18)
    bar = axes.inset_axes((0.2, 0, 0.6, 0.1 / axes.bbox.height * axes.figure.dpi), transform=drop)
    axes.figure.colorbar(scale, cax=bar, orientation="horizontal").ax.tick_params(labelsize="small")
    axes.set_title("Quality: scaled Jacobian (1 is best)", fontsize="medium")


def _draw_view(axes: Axes, view: View, colours: Floats) -> None:
    from matplotlib.collections import PolyCollection

    count, shaded = len(colours), colours * view.brightness[:, None]
    darkness = np.clip(45 / np.sqrt(count), 0.12, 0.65)  # dense edges would blacken the picture
    axes.add_collection(
        PolyCollection(
            view.polygons,  # type: ignore[arg-type]
            facecolors=shaded,
            edgecolors=shaded * (1 - darkness),
            linewidths=np.clip(20 / np.sqrt(count), 0.2, 0.7),
            rasterized=count > 20_000,
        )
    )
    axes.set_aspect("equal")
    axes.margins(0.03)
    axes.autoscale_view()
    if len(view.basis) == 2:
        axes.set(xlabel="x", ylabel="y")
        axes.tick_params(labelsize="small")
        axes.spines[["top", "right"]].set_visible(False)
        return
    axes.set_axis_off()
    for name, direction in zip("xyz", view.basis[:2].T, strict=True):
        axes.annotate(
            name,
            (0, 0),
            28 * direction,
            xycoords=_shifted(axes, -26, 14),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize="small",
            arrowprops={"arrowstyle": "<-", "shrinkA": 0, "shrinkB": 0, "lw": 0.7},
        )


_AZIMUTH, _ELEVATION = np.radians([-58, 27])
_LIGHT = np.array([-0.35, 0.6, 0.72])  # to the right, upwards and towards the viewer


class View:
    """All cells of a 2-D mesh, or the outer faces of a 3-D one that face us, the farthest first.

    `basis` takes coordinates to the picture's right, up and depth.
    """

    basis: Floats
    cells: Integers
    faces: Integers
    polygons: Floats
    brightness: Floats

    def __init__(self, mesh: Mesh, from_behind: bool = False) -> None:
        if mesh.dimension == 2:
            self.basis, self.faces = np.eye(2), mesh.boundary_faces
            self.cells, self.brightness = np.arange(mesh.n_cells), np.ones(mesh.n_cells)
            self.polygons = mesh.corners()[:, vtk_order(2)]
            return
        right = np.array([-np.sin(_AZIMUTH), np.cos(_AZIMUTH), 0])
        towards = np.cos(_ELEVATION) * np.cross(right, [0, 0, 1]) + [0, 0, np.sin(_ELEVATION)]
        self.basis = np.array([right, np.cross(towards, right), towards])
        if from_behind:
            self.basis[::2] *= -1
        faces = np.concatenate([mesh.boundary_faces, mesh.joins.faces])
        normals = mesh.face_vectors(faces) @ self.basis.T
        faces, normals = faces[normals[:, 2] > 0], normals[normals[:, 2] > 0]
        points = mesh.face_points(faces)[:, vtk_order(2)] @ self.basis.T
        order = np.argsort(points[:, :, 2].mean(axis=1))
        self.faces, self.cells, self.polygons = (
            faces[order],
            faces[order] // 6,
            points[order, :, :2],
        )
        lit = normals[order] @ _LIGHT / np.linalg.norm(normals[order], axis=1)
        self.brightness = 0.74 + 0.28 * lit.clip(-0.3, 0.92)
