"""Triangles, tetrahedra, prisms and pyramids become conforming quadrilaterals and hexahedra."""

import meshio
import netCDF4
import numpy as np
import pytest

from dscgen import InputError, box_mesh, mesh_from_arrays, read_mesh

POINTS, (CUBE,) = box_mesh([1, 1, 1], [1, 1, 1]).points_and_cells()
CORNERS = POINTS[CUBE]
FILES = {
    "41.msh": {},
    "22.msh": {"MshFileVersion": 2.2},
    "a.inp": {},
    "a.med": {},
    "a.vtk": {},
    "40.msh": {"MshFileVersion": 4.0},
    "1.msh": {"MshFileVersion": 1.0},
    "a.unv": {"SaveGroupsOfElements": 1},
    "a.bdf": {"SaveElementTagType": 2, "BdfFieldFormat": 2},
}


def area(mesh, faces):
    return np.linalg.norm(mesh.face_vectors(faces), axis=1).sum()


def save(gmsh, folder, name):
    for option, value in FILES[name].items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(str(folder / name))
    return folder / name


def tube(gmsh, kind, order):
    """A quarter ring of radii 1 and 2, in two layers of height 1, or flat for `plane`.

    Groups: 1 the cells of the first layer, 2 the others, 3 the bore, 4 the faces between layers.
    """
    geo, model = gmsh.model.geo, gmsh.model
    for x, y in (0, 0), (1, 0), (2, 0), (0, 2), (0, 1), (1.5, 0), (0, 1.5):
        geo.addPoint(x, y, 0, 0.5)
    bore, middle, rim = (geo.addCircleArc(a, 1, b) for a, b in ((2, 5), (6, 7), (3, 4)))
    for inner, outer, (a, b, c, d) in (bore, middle, (2, 6, 7, 5)), (middle, rim, (6, 3, 4, 7)):
        loop = geo.addCurveLoop([geo.addLine(a, b), outer, geo.addLine(c, d), -inner])
        geo.addPlaneSurface([loop])
    if kind in ("plane", "prisms", "pyramids"):
        geo.mesh.setRecombine(2, 1)
    groups = [[1], [2], [bore], [middle]]
    if kind != "plane":
        layers = [2] if kind != "tetrahedra" else []
        inner = geo.extrude([(2, 1)], 0, 0, 1, layers, recombine=True)
        outer = geo.extrude([(2, 2)], 0, 0, 1, layers * (kind == "prisms"), recombine=True)
        groups = [[inner[1][1]], [outer[1][1]], [inner[5][1]], [inner[3][1]]]
    geo.synchronize()
    dimension = 2 + (kind != "plane")
    for number, (name, members) in enumerate(zip("abcd", groups, strict=True), 1):
        model.addPhysicalGroup(dimension - (number > 2), members, number, name)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)
    model.mesh.generate(dimension)
    model.mesh.setOrder(order)


def measures(mesh):
    """The two regions' volumes, and the areas of the bore, of the sheet and of the whole skin."""
    a, b, c, d = "abcd" if "a" in mesh.regions else "1234"
    volumes = [mesh.volumes(mesh.regions[name]).sum() for name in (a, b)]
    faces = mesh.boundaries[c], mesh.surfaces[d], mesh.boundary_faces
    return np.array([*volumes, *(area(mesh, chosen) for chosen in faces)])


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", ["plane", "tetrahedra", "prisms", "pyramids"])
def test_every_format_gives_the_same_conforming_cells_and_groups(gmsh, tmp_path, kind, order, name):
    if (kind, name) == ("pyramids", "a.unv"):
        pytest.skip("gmsh writes no pyramids into a universal file")
    tube(gmsh, kind, order)
    reference = read_mesh(save(gmsh, tmp_path, "41.msh"))
    mesh = read_mesh(save(gmsh, tmp_path, name))
    ends = 0 if kind == "plane" else 1.5
    exact = np.pi * np.array([1.25 / 4, 1.75 / 4, 0.5, 1.5, 1.5 + ends]) + [0, 0, 0, 0, 2]
    assert np.allclose(measures(mesh), exact, rtol=[0.03, 0.01][order - 1])
    assert np.allclose(measures(mesh), measures(reference), rtol=1e-6)
    assert (
        not mesh.notes[1 + (kind == "pyramids" and order == 2) :]
        and "were split into" in mesh.notes[0]
    )
    assert kind.replace("plane", "triangles") in mesh.notes[0]
    if order == 2 and kind != "pyramids":
        bore = mesh.face_points(mesh.boundaries["c" if "c" in mesh.boundaries else "3"])
        assert np.allclose(np.hypot(bore[..., 0], bore[..., 1]), 1, atol=2e-3)


def test_curved_tetrahedra_in_medit(gmsh, tmp_path):
    """gmsh can crash as it writes mixed cells in this format."""
    tube(gmsh, "tetrahedra", 2)
    gmsh.model.removePhysicalGroups()
    gmsh.write(str(path := tmp_path / "a.mesh"))
    mesh, reference = read_mesh(path), read_mesh(save(gmsh, tmp_path, "41.msh"))
    assert np.allclose(np.sort(mesh.volumes()), np.sort(reference.volumes()))


@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "exo"])
def test_curved_tetrahedra_as_meshio_writes_them(gmsh, tmp_path, suffix):
    tube(gmsh, "tetrahedra", 2)
    source = meshio.gmsh.read(path := save(gmsh, tmp_path, "41.msh"))
    cells = [("tetra10", source.cells_dict["tetra10"])]
    meshio.write(other := tmp_path / f"a.{suffix}", meshio.Mesh(source.points, cells))
    for mesh in read_mesh(other), mesh_from_arrays(source.points, cells[0][1]):
        assert np.allclose(mesh.volumes(), read_mesh(path).volumes())


def test_an_edge_that_would_tangle_its_cell_gives_way():
    points = np.array([[0, 0], [1, 0], [0, 1], [0.5, -0.1], [0.5, 0.5], [0, 0.5]])
    assert mesh_from_arrays(points, [range(6)]).coordinates()[6:, 1].min() == pytest.approx(-0.1)
    points[3, 1] = 0.9
    mesh = mesh_from_arrays(points, [range(6)])
    assert "1 curved edge" in mesh.notes[1] and len(mesh.notes) == 2 and mesh.volumes().min() > 0


ROOF = np.vstack([CORNERS, [[0.5, 0, 2], [0.5, 1, 2]]])
HOUSE = [list(range(8)), [4, 5, 8, 7, 6, 9]]


@pytest.mark.parametrize(
    "cells",
    [
        HOUSE,
        [np.array(HOUSE[:1]), np.array(HOUSE[1:])],
        {"hexahedron": HOUSE[:1], "wedge": HOUSE[1:]},
        [HOUSE[0], [4, 5, 8, 8, 7, 6, 9, 9]],
        [HOUSE[0], [4, 5, 6, 7, 8, 8, 9, 9]],
    ],
)
def test_mixtures_from_arrays(cells):
    front = {"front": [[0, 1, 5, 4], [4, 5, 8]], "attic": [[4, 5, 6, 7]]}
    mesh = mesh_from_arrays(ROOF, cells, {"roof": [1]}, front, point_sets={"back": [2, 3, 6, 7, 9]})
    assert mesh.regions["roof"].tolist() == list(range(8, 14))
    assert mesh.volumes().sum() == pytest.approx(1.5) and len(mesh.surfaces["attic"]) == 8
    assert [area(mesh, faces) for faces in mesh.boundaries.values()] == pytest.approx([1.5, 1.5])


def test_four_corners_are_a_tetrahedron_if_they_span_a_volume():
    assert mesh_from_arrays(CORNERS, [[0, 1, 3, 4]]).volumes().sum() == pytest.approx(1 / 6)
    assert mesh_from_arrays(CORNERS, [[0, 1, 2, 3]]).n_cells == 1
    with pytest.raises(InputError, match="collapsed"):
        mesh_from_arrays(CORNERS, {"tetra": [[0, 1, 2, 3]]})
    with pytest.raises(InputError, match=r"same side|three or more"):
        mesh_from_arrays(CORNERS, [[0, 1, 3, 4], [0, 1, 3, 5]])


def test_mid_side_nodes_tell_which_faces_a_node_set_means():
    """The two faces at one edge have all four corners, and so the corners of the others too."""
    corners = CORNERS[[0, 1, 3, 4]]
    middles = corners[[[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]]].mean(axis=1)
    sets = {"two": range(9), "all": range(4)}
    mesh = mesh_from_arrays(np.vstack([corners, middles]), [range(10)], point_sets=sets)
    assert area(mesh, mesh.boundaries["two"]) == pytest.approx(1)
    assert len(mesh.boundaries["all"]) == 12


@pytest.mark.parametrize(
    ("kind", "corners", "sides"),
    [("TETRA", [0, 1, 3, 4], 4), ("WEDGE", [0, 1, 3, 4, 5, 7], 5), ("PYRAMID", [0, 1, 2, 3, 4], 5)],
)
def test_exodus_sides_are_those_that_vtk_reads(tmp_path, kind, corners, sides):
    vtk = pytest.importorskip("vtk")
    path = tmp_path / "a.e"
    sizes = {"len_string": 33, "len_name": 33, "len_line": 81, "four": 4, "time_step": None}
    sizes |= {"num_dim": 3, "num_nodes": len(corners), "num_nod_per_el1": len(corners)}
    sizes |= {"num_elem": 1, "num_el_blk": 1, "num_el_in_blk1": 1, "num_side_sets": sides}
    arrays = {"connect1": (["num_el_in_blk1", "num_nod_per_el1"], np.arange(len(corners)) + 1)}
    for prefix, axis, count in ("eb", "num_el_blk", 1), ("ss", "num_side_sets", sides):
        arrays |= {
            f"{prefix}_status": ([axis], 1),
            f"{prefix}_prop1": ([axis], range(1, count + 1)),
        }
    for k in range(1, sides + 1):
        sizes[axis := f"num_side_ss{k}"] = 1
        arrays |= {f"elem_ss{k}": ([axis], 1), f"side_ss{k}": ([axis], k)}
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.setncatts({"api_version": np.float32(5.1), "version": np.float32(5.1), "title": "a"})
        file.setncatts({"floating_point_word_size": 8, "file_size": 0})
        for name, size in sizes.items():
            file.createDimension(name, size)
        file.createVariable("time_whole", "f8", ["time_step"])
        file.createVariable("coord", "f8", ["num_dim", "num_nodes"])[:] = CORNERS[corners].T
        for name, (axes, values) in arrays.items():
            file.createVariable(name, "i4", axes)[:] = np.array(values)
        file["connect1"].elem_type = kind
    mesh, reader = read_mesh(path), vtk.vtkExodusIIReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    for side in range(sides):
        reader.SetObjectStatus(reader.SIDE_SET, side, 1)
    reader.Update()
    for side in range(sides):
        found = reader.GetOutput().GetBlock(4).GetBlock(side).GetCell(0).GetPoints()
        theirs = {found.GetPoint(k) for k in range(found.GetNumberOfPoints())}
        ours = mesh.face_points(mesh.boundaries[str(side + 1)]).reshape(-1, 3)
        assert set(map(tuple, ours[(ours % 1 == 0).all(axis=1)])) == theirs
