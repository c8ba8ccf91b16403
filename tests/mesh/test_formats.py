"""Features and faults of each format, in small files written here."""

import netCDF4
import numpy as np
import pytest

from dscgen.mesh import box_mesh, read_mesh
from dscgen.support import memory as limits
from dscgen.support.errors import InputError

POINTS, (CUBE,) = box_mesh([1, 1, 1], [1, 1, 1]).points_and_cells()
CORNERS = POINTS[CUBE]
NODES = "".join(f"{10 * k}, {x}, {y}, {z}\n" for k, (x, y, z) in enumerate(CORNERS, 1))
BRICK = f"*Node\n{NODES}*Element, type=DC3D8\n7, 10, 20, 30, 40,\n** comment\n50, 60, 70, 80\n"


def read(folder, name, text):
    (folder / name).write_text(text)
    return read_mesh(folder / name)


def centres(mesh):
    return {
        name: mesh.face_centres(faces).round(9).tolist() for name, faces in mesh.boundaries.items()
    }


def test_abaqus_sides_are_numbered_as_its_manual_says(tmp_path):
    sides = {
        1: (1, 2, 3, 4),
        2: (5, 8, 7, 6),
        3: (1, 5, 6, 2),
        4: (2, 6, 7, 3),
        5: (3, 7, 8, 4),
        6: (4, 8, 5, 1),
    }
    surfaces = "".join(f"*Surface, name=s{k}\n7, S{k}\n" for k in sides)
    expected = {
        f"s{k}": [CORNERS[np.array(side) - 1].mean(axis=0).tolist()] for k, side in sides.items()
    }
    assert centres(read(tmp_path, "a.inp", BRICK + surfaces)) == expected


def test_abaqus_instances_are_placed_and_keep_their_sets(tmp_path):
    (tmp_path / "brick.inc").write_text(BRICK)
    mesh = read(
        tmp_path,
        "a.inp",
        """*Part, name=P
*Include, input=brick.inc
*Elset, elset=_Picked, internal, generate
1, 9, 1
*Solid Section, elset=_picked, material=Steel
*End Part
*Assembly, name=A
*Instance, name=one, part=P
*End Instance
*Instance, name=two,
 part=p
5., 0., 0.
0., 0., 0., 0., 0., 1., 90.
*End Instance
*Nset, nset="the top", instance=two
50, 60, 70, 80,
*Elset, elset=both
one.7, two._Picked
*Surface, type=ELEMENT, name=floor
one._Picked, S1
*End Assembly
""",
    )
    assert np.allclose(mesh.centres(), [[0.5, 0.5, 0.5], [-0.5, 5.5, 0.5]])
    assert centres(mesh) == {"floor": [[0.5, 0.5, 0]], "the top": [[-0.5, 5.5, 1]]}
    regions = {name: cells.tolist() for name, cells in mesh.regions.items()}
    assert regions == {
        "one": [0],
        "two": [1],
        "both": [0, 1],
        "Steel": [0, 1],
        "one.Steel": [0],
        "two.Steel": [1],
    }


def test_nastran_numbers_coordinate_systems_and_names(tmp_path):
    grids = "".join(
        f"GRID,{k},5,{1 + x:.0f}0.-1,{9 * y:.0f}.D1,{'.1+1' if z else ''}\n"
        for k, (x, y, z) in enumerate(CORNERS, 1)
    )
    mesh = read(
        tmp_path,
        "a.nas",
        'SOL 101\nCEND\nTITLE = GRID, a test\nBEGIN BULK\n$HMNAME PROP 3"steel" 1\n'
        f"CORD2C,5,,0.,0.,10.,0.,0.,11.,+A\n+A,1.,0.,10.\n{grids}"
        "CHEXA\t1\t3\t1\t2\t3\t4\t5\t6\n\t7\t8\nENDDATA\n",
    )
    assert np.allclose(mesh.centres(), [[0.75, 0.75, 10.5]]) and list(mesh.regions) == ["steel"]
    assert mesh.volumes() == pytest.approx([1.5])


@pytest.mark.parametrize("form", ["NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_exodus_side_sets_count_elements_across_blocks(tmp_path, form):
    points, cells = box_mesh([2, 1, 1], [2, 1, 1]).points_and_cells()
    arrays = {
        "coord": points.T,
        "eb_prop1": [10, 20],
        "connect1": cells[:1] + 1,
        "connect2": cells[1:] + 1,
    }
    arrays |= {
        "ss_prop1": [1, 2, 3, 4, 5, 6],
        "ns_prop1": [1],
        "node_ns1": np.flatnonzero(points[:, 0] == 0) + 1,
    }
    arrays["eb_names"] = np.array([b"iron", b""], "S8").view("S1").reshape(2, 8)
    for side in range(1, 7):
        arrays |= {f"elem_ss{side}": [1 if side == 4 else 2], f"side_ss{side}": [side]}
    with netCDF4.Dataset(path := tmp_path / "a.e", "w", format=form) as file:
        for name, values in arrays.items():
            values = np.asarray(values)
            axes = [file.createDimension(f"{name}_{k}", n) for k, n in enumerate(values.shape)]
            file.createVariable(name, "i4" if values.dtype == int else values.dtype, axes)[:] = (
                values
            )
        file["connect1"].elem_type = file["connect2"].elem_type = "hex8"
    mesh = read_mesh(path)
    assert list(mesh.regions) == ["iron", "20"]
    assert centres(mesh) == {
        "1": [[1.5, 0, 0.5]], "2": [[2, 0.5, 0.5]], "3": [[1.5, 1, 0.5]], "4": [[0, 0.5, 0.5]],
        "5": [[1.5, 0.5, 0]], "6": [[1.5, 0.5, 1]], "nodeset_1": [[0, 0.5, 0.5]],
    }  # fmt: skip
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged"):
        read_mesh(path)


def test_all_pieces_of_a_vtu_are_read(tmp_path):
    def array(name, values):
        text = " ".join(f"{value:.0f}" for value in values)
        return f'<DataArray type="Int32" Name="{name}">{text}</DataArray>'

    cells = array("connectivity", range(8)) + array("offsets", [8]) + array("types", [12])
    pieces = "".join(
        f'<Piece NumberOfPoints="8" NumberOfCells="1"><Cells>{cells}</Cells>'
        f"<Points>{array('', np.add(CORNERS, [x, 0, 0]).ravel())}</Points></Piece>"
        for x in (0, 1)
    )
    grid = f"<UnstructuredGrid>{pieces}</UnstructuredGrid>"
    mesh = read(tmp_path, "a.vtu", f'<VTKFile type="UnstructuredGrid">{grid}</VTKFile>')
    assert mesh.centres()[:, 0].tolist() == [0.5, 1.5] and "unmerged" in mesh.notes[0]


GMSH = (
    "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n8\n"
    + NODES.replace(",", "")
    + "$EndNodes\n$Elements\n{}\n$EndElements\n"
)
HEXAHEDRON = "\n1 5 2 1 1 10 20 30 40 50 60 70 80"


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.msh", " \n", "empty"),
        ("a.stl", "solid", "not a known format.*Gmsh"),
        ("a.msh", '(0 "Fluent")', "not a Gmsh mesh"),
        ("a.mesh", "MFEM mesh v1.0", "MFEM"),
        ("a.exo", "version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        ("a.exo", "text", "damaged"),
        ("a.med", "text", "damaged"),
        ("a.bdf", "text", "not Nastran"),
        ("a.msh", GMSH.replace("2.2", "3"), "format 3 cannot be read"),
        ("a.msh", GMSH.format("2" + HEXAHEDRON), "should hold 2 elements"),
        ("a.msh", GMSH.format("2" + 2 * HEXAHEDRON), "duplicate"),
        ("a.msh", GMSH.format("1" + HEXAHEDRON + "0"), "node 800 is used but never defined"),
        ("a.msh", GMSH.format("1" + HEXAHEDRON).replace("20 1.0", "20 1,0"), "line 7, '1,0'"),
        ("a.msh", GMSH.format("1" + HEXAHEDRON).replace("20 1.0", "20 nan"), "not finite"),
        ("a.msh", GMSH.format("1" + HEXAHEDRON.replace("10 20", "20 10")), "tangled"),
        ("a.msh", GMSH.format("1" + HEXAHEDRON.replace("20", "10")), "collapsed"),
        ("a.msh", GMSH.format(10**13), "needs about .* of memory"),
        (
            "a.inp",
            BRICK + "*Element, type=C3D6\n8, 10, 20, 30, 50, 60, 70\n",
            "both cells lie on the same side",
        ),
        ("a.inp", BRICK + "*Node\n10, 0, 0, 0\n", "node 10 is defined more than once"),
        ("a.inp", BRICK + "*Ngen\n10, 20\n", r"\*NGEN at line 14"),
        ("a.inp", "*Part, name=P\n" + BRICK, "never ended"),
        ("a.inp", "*Include, input=a.inp\n", "includes itself"),
        ("a.inp", "*Include, input=b.inp\n", "b.inp, which is missing"),
        ("a.bdf", "GRID,1,7,0.,0.,0.\nENDDATA", "coordinate system 7"),
        ("a.bdf", "$\nGRID,1,,x,0.,0.\nENDDATA", "GRID card at line 2"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read(tmp_path, name, text)


def test_missing_files_folders_and_bad_scales(tmp_path):
    for path in (tmp_path / "none.msh", tmp_path):
        with pytest.raises(InputError, match="cannot read the file"):
            read_mesh(path)
    read(tmp_path, "a.inp", BRICK)
    for scale in (0, -1, np.nan, "2", True):
        with pytest.raises(InputError, match="scale must be"):
            read_mesh(tmp_path / "a.inp", scale)


def test_a_file_too_large_for_the_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 100)
    with pytest.raises(InputError, match="reading the file needs about"):
        read(tmp_path, "a.inp", BRICK)
