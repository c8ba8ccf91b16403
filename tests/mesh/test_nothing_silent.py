"""Whatever in a file could change cells, groups or geometry is understood, noted or refused."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from dscgen import InputError, Problem, read_mesh

FILES = Path(__file__).with_name("files")
LEFT, RIGHT, FOOT = [[0, 0.5]], [[2, 0.5]], [[0.5, 0], [1.5, 0]]

# The sizes of the regions, the centres of the boundaries' faces, and part of each note.
EXPECTED = {
    "abaqus-assembly-set-merged.inp": (
        {"P-1": 2, "Body": 2, "Set-1": 1, "P-1.Set-1": 2},
        {"Set-1": RIGHT},
        ["both the assembly and a part"],
    ),
    "abaqus-blanks.inp": ({"P-1": 2, "Body": 2}, {}, []),
    "abaqus-combine.inp": ({"ALL": 2}, {"L": LEFT, "R": RIGHT, "ENDS": LEFT + RIGHT}, []),
    "abaqus-gen-abbreviated.inp": ({"ALL": 3, "HOT": 3}, {}, []),
    "abaqus-material-hidden.inp": ({"ALL": 2, "STEEL": 1, "Steel": 2}, {}, []),
    "abaqus-repeated-nodes.inp": (
        {"ALL": 2},
        {"L": LEFT, "B": FOOT, "R": RIGHT, "U": LEFT + FOOT + RIGHT},
        [],
    ),
    "abaqus-shell-spos.inp": ({"ALL": 1}, {}, ["'TOP' names the upper or lower side"]),
    "abaqus-thickness.inp": ({"ALL": 2, "A": 1, "B": 1, "M": 2}, {}, ["thickness"]),
    "calculix-extra-nodes.inp": ({"ALL": 1}, {}, []),
    "calculix-shell-edge.inp": ({"ALL": 1}, {"HOT": FOOT[:1]}, []),
    "exodus-same-name.e": ({"1": 2}, {"hot": LEFT, "hot:node_set": RIGHT}, ["'hot:node_set'"]),
    "gmsh-2.0-names.msh": ({"plate": 1}, {}, []),
    "gmsh-2d-surface-forgotten.msh": ({"steel": 1}, {}, ["surfaces 2 have no cells"]),
    "gmsh-face-of-solid.msh": ({"cut": 1}, {}, ["the mesh is 2-D", "left-handed"]),
    "gmsh-format-1.msh": ({"7": 1}, {}, []),
    "group-by-number.msh": ({"plate": 1}, {}, []),
    "nastran-axisymmetric.bdf": ({"1": 1}, {}, ["axisymmetric"]),
    "nastran-cquad9.bdf": ({"1": 1}, {"2": [[1, 1, 0]]}, []),
    "nastran-end-bulk.bdf": ({"1": 1}, {}, []),
    "nastran-heat-faces.bdf": (
        {"1": 1},
        {"CHBDYG": [[0.5, 0.5, 0]], "CHBDYE": [[0.5, 0.5, 1]]},
        [],
    ),
    "nastran-unknown-element.bdf": ({"1": 1, "2": 1}, {}, []),
    "vtk-hidden-cells.vtk": ({}, {}, ["1 blanked"]),
    "vtk-uint8-material.vtk": ({"1": 2, "2": 1}, {}, []),
    "xdmf-two-grids.xdmf": ({"5": 1}, {}, []),
    "two-squares.unv": ({"left half": 1}, {"far": RIGHT, "foot": FOOT}, ["0.001 m"]),
}


def assert_holds(mesh, regions, boundaries, notes):
    assert {name: len(cells) for name, cells in mesh.regions.items()} == regions
    found = {name: sorted(mesh.face_centres(at).tolist()) for name, at in mesh.boundaries.items()}
    assert found == boundaries
    assert len(mesh.notes) == len(notes), mesh.notes
    assert all(part in note for part, note in zip(notes, mesh.notes, strict=True)), mesh.notes


def read(folder, name, text):
    (folder / name).write_text(text)
    return read_mesh(folder / name)


@pytest.mark.parametrize("name", EXPECTED)
def test_small_files(name):
    assert_holds(read_mesh(FILES / name), *EXPECTED[name])


def test_ucd_is_told_from_abaqus():
    with pytest.raises(InputError, match=r"not an Abaqus file.*UCD"):
        read_mesh(FILES / "ucd-inp.inp")


def test_a_named_group_answers_to_its_number():
    problem = Problem("heat", read_mesh(FILES / "group-by-number.msh"))
    problem = problem.with_material(region=7, conductivity=3, heat_capacity=1)
    assert np.max(problem.cell_values()["heat_capacity"]) == 1


POINTS = [(x, y) for y in (0, 1) for x in (0, 1, 2)]
NODES = "*NODE\n" + "".join(f"{k}, {x}., {y}.\n" for k, (x, y) in enumerate(POINTS, 1))
SQUARES = NODES + "*ELEMENT, TYPE={}, ELSET=A\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
SKIN = [*LEFT, [0.5, 0], [0.5, 1], [1.5, 0], [1.5, 1], *RIGHT]


@pytest.mark.parametrize(
    ("kind", "cards", "regions", "boundaries", "notes"),
    [
        ("CPS4", "* El Set, EL = B,\n generate\n2, 99999999999\n", {"B": 1}, {}, []),
        ("CPS4", "*ELSET,ELSET=B\n2\n*SOLIDSEC,ELS=b,MAT=M\n", {"B": 1, "M": 1}, {}, []),
        ("CPS4", "*ELSET,ELSET=B\n2\n*NSET,NSET=N,ELSET=B\n", {"B": 1}, {"N": SKIN[3:]}, []),
        ("CPS4", "*SURFACE,NAME=S\nA\n", {}, {"S": SKIN}, []),
        ("S4R", "*SURFACE,NAME=S\nA, E1\n1, S6\n", {}, {"S": LEFT + FOOT}, []),
        (
            "CPS4",
            "*SURFACE,NAME=S,INTERNAL\nA,S1\n1,S4\n*SURFACE,NAME=T,INTERNAL\n1,S4\n"
            "*SURFACE,NAME=D,COMBINE=DIFF\nS,T\n*SURFACE,NAME=I,COMBINE=INTERSECTION\nS,T\n",
            {},
            {"D": FOOT, "I": LEFT},
            [],
        ),
        (
            "CPS4",
            "*NSET,NSET=S\n1,4\n*SURFACE,NAME=S\n2,S2\n",
            {},
            {"S": RIGHT, "S:node_set": LEFT},
            ["'S:node_set'"],
        ),
        ("CPS4", "*SOLID SECTION,ELSET=A,MATERIAL=A\n", {}, {}, []),
        ("CPS4", "*SURFACE,NAME=S,TYPE=SEGMENTS\nSTART,0,0\n", {}, {}, ["of type SEGMENTS"]),
        ("CPS4", "*NSET,NSET=N\n1\n", {}, {}, ["'N' hold no cell"]),
        (
            "CPS4",
            "*TIE\n*IMPERFECTION\n*ELASTIC\n*STEP\n*FILM\n",
            {},
            {},
            ["*TIE, *IMPERFECTION m"],
        ),
        ("CPS4, OFFSET=3", "", {}, {}, ["OFFSET of *ELEMENT"]),
    ],
)
def test_abaqus(tmp_path, kind, cards, regions, boundaries, notes):
    mesh = read(tmp_path, "a.inp", SQUARES.format(kind) + cards)
    assert_holds(mesh, {"A": 2} | regions, boundaries, notes)


def test_a_side_between_two_abaqus_elements_is_a_surface(tmp_path):
    mesh = read(tmp_path, "a.inp", SQUARES.format("CPS4") + "*SURFACE,NAME=S\n1,S2\n")
    assert mesh.surfaces["S"].tolist() == [1, 4] and not mesh.boundaries and not mesh.notes


def test_abaqus_parts_with_the_same_default_names(tmp_path):
    part = "*Part,name={}\n" + SQUARES.format("CPS4") + "*Surface,name=Surf-1\n1,S4\n*End Part\n"
    instances = (
        "*Instance,name=a,part=P\n*End Instance\n*Instance,name=b,part=Q\n5,0\n*End Instance"
    )
    mesh = read(tmp_path, "a.inp", "".join(map(part.format, "PQR")) + instances)
    assert [len(mesh.boundaries[name]) for name in ("Surf-1", "a.Surf-1", "b.Surf-1")] == [2, 1, 1]
    assert "parts R have no instance" in mesh.notes[0] and "different parts" in mesh.notes[1]


def test_surplus_entries_do_not_shift_the_elements(tmp_path):
    rows = "".join(f"{k},{k},{k + 1},{k + 7},{k + 6},0\n" for k in range(1, 6))
    nodes = "".join(f"{k + 1},{k % 6},{k // 6}\n" for k in range(12))
    mesh = read(tmp_path, "a.inp", f"*NODE\n{nodes}*ELEMENT,TYPE=CPS4\n{rows}")
    assert mesh.volumes().tolist() == [1] * 5


GRIDS = "GRID,1,,0.,0.,0.\n=,*1,=,*(1.),==\n=1\nGRID,4,,0.,1.,0.\n=,*(1),=,*1.,==\n=(1)\n"
QUADS = "CQUAD4,1,1,1,2,5,4\n=,*1,*1,*1,*1,*1,*1\n"


@pytest.mark.parametrize(
    ("cards", "boundaries", "notes"),
    [
        ("MAT4,1,50.\nPSHELL,1,1,2.\nPSHELL,2,1,2.\nSPC1,1,1,1\n", {}, []),
        ("PSHELL,1,1,2.\nPSHELL,2,1,3.\n", {}, ["thickness"]),
        ("CNEW4,9,1,1,2,5,4\nRBE2,8,1,123,2\nSET1,1,2\n", {}, ["CNEW4, RBE2, SET1 are not read"]),
        ("CHBDYG,7,,REV\n,3,6\nCONV,7,12,,,99\n", {"CHBDYG": RIGHT, "PCONV_12": RIGHT}, []),
        ("CHBDYE,7,1,2\n", {}, ["1 CHBDYE"]),
    ],
)
def test_nastran(tmp_path, cards, boundaries, notes):
    mesh = read(tmp_path, "a.bdf", f"BEGIN BULK\n{GRIDS}{QUADS}{cards}ENDDATA\n")
    assert mesh.centres().tolist() == [[0.5, 0.5], [1.5, 0.5]]
    assert_holds(mesh, {"1": 1, "2": 1}, boundaries, notes)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.bdf", f"BEGIN BULK\n{GRIDS}BEGIN SUPER=1\n{QUADS}", "superelements"),
        ("a.bdf", f"CHEXA,1,1,1,2,3,4,5,6,+A\n{GRIDS}+A,7,8\n", "not just below"),
        ("a.inp", SQUARES.format("CPS4") + "*SURFACE,NAME=S\n1,S6\n", "side 6 of quadrilaterals"),
        ("a.inp", SQUARES.format("CPS4") + "*ELSET,ELSET=B\nC\n", "set C is used before"),
        ("a.inp", SQUARES.format("CPS4").replace("2.,", "<w>,"), "PARAMETER"),
        ("a.inp", SQUARES.format("CPS4") + "*ELGE\n1, 4\n", "generates"),
    ],
)
def test_whole_files_that_are_refused_are_not_called_damaged(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(tmp_path, name, text)
    assert "damaged" not in str(refusal.value).removeprefix(str(tmp_path))


def test_gmsh_groups_with_one_name(tmp_path):
    nodes = "".join(f"{k} {x} {y} 0\n" for k, (x, y) in enumerate(POINTS, 1))
    text = (
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n3\n2 4 "a"\n2 5 "a"\n1 6 "9"\n'
        f"$EndPhysicalNames\n$Nodes\n6\n{nodes}$EndNodes\n$Elements\n4\n1 3 2 4 1 1 2 5 4\n"
        "2 3 2 5 1 2 3 6 5\n3 1 2 6 1 1 4\n4 1 2 9 1 3 6\n$EndElements\n$Odd\n$EndOdd\n"
    )
    mesh = read(tmp_path, "a.msh", text)
    regions, notes = {"a": 2, "a:4": 1, "a:5": 1}, ["$Odd", "'a:4', 'a:5'", "'9:9'"]
    assert_holds(mesh, regions, {"9": LEFT, "9:9": RIGHT}, notes)
    assert mesh.regions["5"].tolist() == [1] and mesh.boundaries["6"].tolist() == [0]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["ascii", "binary", "vtu"])
@pytest.mark.parametrize("array", ["UnsignedChar", "SignedChar", "Short", "Bit"])
def test_small_integers_and_blanking_as_vtk_writes_them(tmp_path, form, array):
    vtk = pytest.importorskip("vtk")
    grid, points, tags = (
        vtk.vtkStructuredGrid(),
        vtk.vtkPoints(),
        getattr(vtk, f"vtk{array}Array")(),
    )
    for y, x in np.ndindex(2, 6):
        points.InsertNextPoint(x, y, 0)
    grid.SetDimensions(6, 2, 1)
    grid.SetPoints(points)
    tags.SetName("zone")
    for tag in 0, 0, 1, 1, 1:
        tags.InsertNextTuple1(tag)
    grid.GetCellData().SetScalars(tags)
    grid.BlankCell(0)
    if form == "vtu":
        cells = vtk.vtkUnstructuredGrid()
        cells.SetPoints(points)
        for k in range(5):
            cells.InsertNextCell(9, 4, [k, k + 1, k + 7, k + 6])
        grid.BlankCell(4)
        cells.GetCellData().ShallowCopy(grid.GetCellData())
        grid, writer = cells, vtk.vtkXMLUnstructuredGridWriter()
    else:
        grid.BlankPoint(5)
        writer = vtk.vtkStructuredGridWriter()
        writer.SetFileType(1 + (form == "binary"))
    writer.SetInputData(grid)
    writer.SetFileName(str(path := tmp_path / "a.vtk"))
    writer.Write()
    assert_holds(mesh := read_mesh(path), {"0": 1, "1": 2}, {}, ["2 blanked"])
    assert mesh.centres()[:, 0].tolist() == [1.5, 2.5, 3.5]


def test_xdmf_with_tags_of_cells_and_faces_in_further_grids(tmp_path):
    arrays = {"x": np.array(POINTS, float), "all": [[0, 1, 4, 3], [1, 2, 5, 4]]}
    arrays |= {
        "some": [[4, 1, 2, 5]],
        "some_tags": [3],
        "lines": [[2, 5], [1, 4]],
        "lines_tags": [7, 8],
    }
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(arrays)

    def grid(key, kind, rest):
        item = '<DataItem Format="HDF">a.h5:/{}</DataItem>'.format
        tags = f'<Attribute Name="f" Center="Cell">{item(key + "_tags")}</Attribute>'
        rest = rest or f'<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>{tags}'
        return f'<Grid><Topology TopologyType="{kind}">{item(key)}</Topology>{rest}</Grid>'

    points = '<Geometry GeometryType="XY"><DataItem Format="HDF">a.h5:/x</DataItem></Geometry>'
    grids = grid("all", "Quadrilateral", points) + grid("some", "Quadrilateral", "")
    grids += grid("lines", "PolyLine", "")
    mesh = read(tmp_path, "a.xdmf", f'<Xdmf xmlns:xi="urn:xi"><Domain>{grids}</Domain></Xdmf>')
    assert_holds(mesh, {"3": 1}, {"7": RIGHT}, [])
    assert mesh.regions["3"].tolist() == [1] and mesh.surfaces["8"].tolist() == [1, 4]
