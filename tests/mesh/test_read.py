"""Files written by other programs: the shared ones, and those that gmsh, VTK and meshio make."""

import meshio
import numpy as np
import pytest

from dscgen.mesh import box_mesh, read_mesh
from dscgen.support.errors import InputError

FOUR = {"copper", "air"}, {"hot", "cold"}
SHARED = {
    "libceed_cylinder.msh": (
        2000,
        35.84308181,
        ({"mesh"}, {"inlet", "outlet", "top", "bottom", "cylinderwalls", "frontandback"}),
        "",
    ),
    "libceed_Tube8.exo": (4675, 23.56121876, ({"1"}, {"998", "999"}), ""),
    "sfepy_hsphere8.vtk": (648, 6.366435165e-6, None, ""),
    "sfepy_matrix_fiber_rand.vtk": (603, 0.05000000075, (set("1234567"), set()), "97 of 603"),
    "sfepy_cube.bdf": (26, 0.9629629407, None, ""),
    "sfepy_abaqus_quad.inp": (24, 4389.532265, None, ""),
    "mfem_fichera-q2.vtk": (7, 7.16177527, None, "corners"),
    "ferrite_3D_UnitVolume_QuadraticHexahedron.inp": (1, 1, None, "corners"),
    "ferrite_twoinstances.inp": (180, 1000, ({"Part-1-1", "Part-1-2"}, set()), "overlap"),
    "pyfr_euler-vortex.msh": (
        400,
        400,
        ({"Fluid"}, {f"periodic_{k}_{end}" for k in "01" for end in "lr"}),
        "",
    ),
    "gmsh-exports/groups-v22.msh": (16, 2, FOUR, ""),
    "gmsh-exports/groups-v41-binary.msh": (16, 2, FOUR, ""),
    "gmsh-exports/groups.inp": (16, 2, FOUR, ""),
    "gmsh-exports/groups.med": (16, 2, FOUR, ""),
    "gmsh-exports/save-all-v41.msh": (16, 2, FOUR, ""),
    "gmsh-exports/save-all-v22.msh": (16, 2, (set(), set()), "saved empty"),
    "gmsh-exports/overlapping-groups-v22.msh": (
        16,
        2,
        ({"copper", "air", "whole"}, {"hot", "cold", "ends"}),
        "",
    ),
    "gmsh-exports/same-name-v41.msh": (16, 2, ({"pec", "air"}, {"pec"}), ""),
    "gmsh-exports/groups-binary.vtk": (16, 2, ({"1", "2"}, {"1", "2"}), ""),
    "gmsh-exports/no-begin-bulk.bdf": (16, 2, None, ""),
}


@pytest.mark.parametrize("name", SHARED)
def test_shared_files(shared, name):
    cells, volume, groups, note = SHARED[name]
    mesh = read_mesh(shared / "meshes" / name)
    assert mesh.n_cells == cells
    assert mesh.volumes().sum() == pytest.approx(volume, rel=1e-9)
    assert groups in (None, (set(mesh.regions), set(mesh.boundaries)))
    assert len(mesh.notes) == bool(note) and note in "".join(mesh.notes)


def test_a_surface_without_its_volume_is_refused(shared):
    with pytest.raises(InputError, match=r"surfaces-only-v41.msh: .*no physical group"):
        read_mesh(shared / "meshes/gmsh-exports/surfaces-only-v41.msh")


def test_triangles_against_a_quadrilateral_are_reported(shared):
    mesh = read_mesh(shared / "meshes/sfepy_beam_h5t12.mesh")
    assert mesh.n_cells == 12 * 4 + 5 * 8
    assert "lie against others that they do not match" in mesh.notes[1]


def two_bricks(gmsh, dimension=3, order=1):
    """Unit bricks `left` and `right` along x, 3 cells a side, with `hot` at x = 0."""
    occ, model = gmsh.model.occ, gmsh.model
    for x in (0, 1):
        occ.addBox(x, 0, 0, 1, 1, 1) if dimension == 3 else occ.addRectangle(x, 0, 0, 1, 1)
    occ.removeAllDuplicates()
    occ.synchronize()
    for _, curve in model.getEntities(1):
        model.mesh.setTransfiniteCurve(curve, 4)
    for _, surface in model.getEntities(2):
        model.mesh.setTransfiniteSurface(surface)
        model.mesh.setRecombine(2, surface)
    for _, volume in model.getEntities(3):
        model.mesh.setTransfiniteVolume(volume)
    ((_, hot),) = model.getEntitiesInBoundingBox(-0.1, -1, -1, 0.1, 2, 2, dimension - 1)
    model.addPhysicalGroup(dimension, [1], 1, "left")
    model.addPhysicalGroup(dimension, [2], 2, "right")
    model.addPhysicalGroup(dimension - 1, [hot], 1, "hot")
    model.mesh.generate(dimension)
    model.mesh.setOrder(order)


def assert_two_bricks(mesh, left, right, hot):
    assert mesh.n_cells == 2 * 3**mesh.dimension
    assert np.allclose(mesh.volumes(), 3.0**-mesh.dimension, rtol=1e-4)
    is_left = mesh.centres()[:, 0] < 1
    assert np.array_equal(mesh.regions[left], np.flatnonzero(is_left))
    assert np.array_equal(mesh.regions[right], np.flatnonzero(~is_left))
    at_zero = mesh.face_centres(mesh.boundary_faces)[:, 0] < 1e-9
    assert list(mesh.boundaries) == [hot]
    assert np.array_equal(mesh.boundaries[hot], mesh.boundary_faces[at_zero])


NAMED, NUMBERED = ("left", "right", "hot"), ("1", "2", "1")
EXPORTS = {
    "41.msh": ({}, NAMED),
    "41b.msh": ({"Binary": 1}, NAMED),
    "all.msh": ({"Binary": 1, "SaveAll": 1, "SaveParametric": 1}, NAMED),
    "22.msh": ({"MshFileVersion": 2.2}, NAMED),
    "22b.msh": ({"MshFileVersion": 2.2, "Binary": 1}, NAMED),
    "a.inp": ({}, NAMED),
    "nodes.inp": ({"SaveGroupsOfNodes": 1}, NAMED),
    "a.med": ({}, NAMED),
    "a.vtk": ({}, NUMBERED),
    "b.vtk": ({"Binary": 1}, NUMBERED),
    "a.mesh": ({"SaveElementTagType": 2}, NUMBERED),
    **{f"{k}.bdf": ({"BdfFieldFormat": k, "SaveElementTagType": 2}, NUMBERED) for k in range(3)},
}


def export(gmsh, folder, name):
    for option, value in EXPORTS[name][0].items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(str(folder / name))
    return folder / name


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.parametrize(("dimension", "order"), [(2, 1), (3, 1), (2, 2), (3, 2)])
def test_what_gmsh_exports(gmsh, tmp_path, name, dimension, order):
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", name.endswith("bdf"))
    two_bricks(gmsh, dimension, order)
    mesh = read_mesh(export(gmsh, tmp_path, name))
    assert_two_bricks(mesh, *EXPORTS[name][1])
    assert ["corners" in note for note in mesh.notes] == [True] * (order - 1)


@pytest.mark.parametrize("name", ["41.msh", "41b.msh", "22.msh"])
def test_a_partitioned_mesh_of_third_order(gmsh, tmp_path, name):
    two_bricks(gmsh, order=3)
    gmsh.model.mesh.partition(3)
    mesh = read_mesh(export(gmsh, tmp_path, name))
    assert_two_bricks(mesh, *NAMED)
    assert len(mesh.notes) == 1


def test_a_volume_that_gmsh_left_out_is_reported(gmsh, tmp_path):
    two_bricks(gmsh)
    gmsh.model.removePhysicalGroups([(3, 2)])
    assert "volumes 2 have no cells" in read_mesh(export(gmsh, tmp_path, "41.msh")).notes[0]


@pytest.mark.parametrize("name", EXPORTS)
def test_damage_gives_an_input_error_and_never_a_part_of_the_mesh(gmsh, tmp_path, name):
    two_bricks(gmsh)
    path, random = export(gmsh, tmp_path, name), np.random.default_rng(0)
    data, refused = path.read_bytes(), 0
    for size in random.integers(len(data), size=20):
        path.write_bytes(data[:size])
        try:
            mesh = read_mesh(path)
            assert mesh.n_cells == 54 or "incomplete" in mesh.notes[0]
        except InputError as error:
            refused += str(error).startswith(f"{path}: ")
    assert refused >= 10
    for at in random.integers(len(data), size=0 if name.endswith("med") else 20):
        path.write_bytes(data[:at] + random.bytes(3) + data[at + 3 :])
        try:
            assert read_mesh(path).n_cells <= 54
        except InputError as error:
            assert len(str(error)) < 700


@pytest.mark.parametrize("name", ["41.msh", "22.msh", "a.inp", "a.vtk", "a.mesh", "1.bdf"])
@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_text_as_other_systems_save_it(gmsh, tmp_path, name, encoding, end):
    two_bricks(gmsh)
    path = export(gmsh, tmp_path, name)
    path.write_bytes(path.read_text().replace("hot", "heiß").replace("\n", end).encode(encoding))
    assert_two_bricks(read_mesh(path), *(x.replace("hot", "heiß") for x in EXPORTS[name][1]))


def vtk_grid():
    """Voxels with groups, and arrays of other kinds that a reader must get past."""
    vtk = pytest.importorskip("vtk")
    from vtk.util.numpy_support import numpy_to_vtk

    image = vtk.vtkImageData()
    image.SetDimensions(5, 4, 3)
    image.SetSpacing(0.5, 1, 2)
    tags, flow, text = (
        numpy_to_vtk(np.arange(24) // 16),
        numpy_to_vtk(np.ones((24, 3))),
        vtk.vtkStringArray(),
    )
    for name, array in {"my zone": tags, "flow": flow, "text": text}.items():
        array.SetName(name)
    for word in ("a b", "", "c" * 100):
        text.InsertNextValue(word)
    flow.GetRange(-1)  # leaves METADATA behind
    image.GetCellData().AddArray(tags)
    image.GetCellData().SetVectors(flow)
    image.GetFieldData().AddArray(text)
    append = vtk.vtkAppendFilter()
    append.AddInputData(image)
    append.Update()
    return vtk, image, append.GetOutput()


def assert_voxels(path):
    mesh = read_mesh(path, scale=0.1)
    assert np.allclose(mesh.volumes(), np.full(24, 1e-3)) and not mesh.notes
    assert {name: len(cells) for name, cells in mesh.regions.items()} == {"0": 16, "1": 8}


@pytest.mark.parametrize("is_binary", [False, True])
@pytest.mark.parametrize(("version", "is_image"), [(42, False), (51, False), (51, True)])
def test_what_vtk_writes_in_its_legacy_format(tmp_path, is_binary, version, is_image):
    vtk, image, grid = vtk_grid()
    writer = vtk.vtkStructuredPointsWriter() if is_image else vtk.vtkUnstructuredGridWriter()
    writer.SetInputData(image if is_image else grid)
    writer.SetFileName(str(tmp_path / "a.vtk"))
    writer.SetFileType(1 + is_binary)
    writer.SetFileVersion(version)
    writer.Write()
    assert_voxels(tmp_path / "a.vtk")


@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended", "Raw"])
@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZMA"])
@pytest.mark.parametrize("is_wide", [False, True])
def test_what_vtk_writes_as_xml(tmp_path, mode, compressor, is_wide):
    vtk, _, grid = vtk_grid()
    writer = vtk.vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetFileName(str(path := tmp_path / "a.vtu"))
    getattr(writer, f"SetDataModeTo{mode.replace('Raw', 'Appended')}")()
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    writer.SetEncodeAppendedData(mode != "Raw")
    writer.SetHeaderType(64 if is_wide else 32)
    writer.SetByteOrder(not is_wide)
    writer.SetBlockSize(256)
    writer.Write()
    assert_voxels(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        read_mesh(path)


@pytest.mark.parametrize(
    "suffix", ["vtk", "vtu", "inp", "exo", "mesh", "meshb", "med", "bdf", "xdmf"]
)
def test_what_meshio_writes(tmp_path, suffix):
    box = box_mesh([3, 2, 2], [3, 1, 2])
    points, cells = box.points_and_cells()
    meshio.write(path := tmp_path / f"a.{suffix}", meshio.Mesh(points, [("hexahedron", cells)]))
    assert np.allclose(read_mesh(path).centres(), box.centres())
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 6 // 10])
    with pytest.raises(InputError, match=path.name):
        read_mesh(path)
