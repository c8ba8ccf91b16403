"""Field files, judged by VTK's own reader."""

import tracemalloc
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkCellCenters
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from dscgen.mesh import box_mesh, shuffled
from dscgen.run.output.pieces import VtuReader
from dscgen.run.output.vtu import write_piece, write_surface
from dscgen.support.errors import InputError

MESHES = {
    "flat": lambda: box_mesh([5, 3], [2.0, 1.0], lambda x, y: (x + 0.3 * y, y)),
    "solid": lambda: shuffled(box_mesh([4, 3, 2], [1.0, 2.0, 3.0]), seed=1),
    "many chunks": lambda: box_mesh([47, 41, 37], [1.0, 2.0, 3.0]),
}


def read_with_vtk(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    assert reader.GetErrorCode() == 0
    return reader.GetOutput()


def filtered(algorithm, grid):
    algorithm.SetInputData(grid)
    algorithm.Update()
    return algorithm.GetOutput()


def cell_array(grid, name):
    return vtk_to_numpy(grid.GetCellData().GetArray(name))


@pytest.mark.parametrize("name", MESHES)
def test_vtk_finds_each_value_in_its_own_cell(name, tmp_path):
    mesh = MESHES[name]()
    write_piece(tmp_path / "a.vtu", mesh, {"place": mesh.centres(), "size": mesh.volumes()})
    grid = read_with_vtk(tmp_path / "a.vtu")
    centres = vtk_to_numpy(filtered(vtkCellCenters(), grid).GetPoints().GetData())
    sizes = cell_array(filtered(vtkCellSizeFilter(), grid), ("Area", "Volume")[mesh.dimension - 2])
    assert np.allclose(cell_array(grid, "place"), centres, rtol=0, atol=1e-12)
    assert np.allclose(cell_array(grid, "size"), sizes, rtol=1e-10, atol=0)
    points = vtk_to_numpy(grid.GetPoints().GetData())
    assert len(np.unique(points, axis=0)) == len(points)


@pytest.mark.parametrize("name", ["flat", "solid"])
def test_every_kind_of_field_reads_back_exactly(name, tmp_path):
    mesh, random = MESHES[name](), np.random.default_rng(0)
    count, dimension = mesh.n_cells, mesh.dimension
    fields = {
        "single": random.random(count, dtype=np.float32),
        "wave": random.random((count, dimension)) + 1j * random.random((count, dimension)),
        "tensor": random.random((count, 3 * (dimension - 1))),
    }
    write_piece(tmp_path / "a.vtu", mesh, fields)
    piece, grid = VtuReader(tmp_path / "a.vtu", dimension), read_with_vtk(tmp_path / "a.vtu")
    for key, values in fields.items():
        assert np.array_equal(piece.field(key), values)
        assert piece.field(key).dtype == values.dtype
    assert np.array_equal(cell_array(grid, "wave.im")[:, :dimension], fields["wave"].imag)
    assert np.array_equal(cell_array(grid, "tensor")[:, 3], fields["tensor"][:, 1])  # xy
    assert np.array_equal(meshio.read(tmp_path / "a.vtu").cell_data["single"][0], fields["single"])


@pytest.mark.parametrize("name", ["flat", "solid"])
def test_vtk_finds_each_wall_value_on_its_own_face(name, tmp_path):
    mesh = MESHES[name]()
    faces = mesh.boundary_faces
    write_surface(tmp_path / "a.vtu", mesh, {"place": mesh.face_centres(faces)})
    grid = read_with_vtk(tmp_path / "a.vtu")
    centres = vtk_to_numpy(filtered(vtkCellCenters(), grid).GetPoints().GetData())
    sizes = cell_array(filtered(vtkCellSizeFilter(), grid), ("Length", "Area")[mesh.dimension - 2])
    assert np.allclose(cell_array(grid, "place"), centres, rtol=0, atol=1e-12)
    assert np.allclose(sizes, np.linalg.norm(mesh.face_vectors(faces), axis=1))


def test_names_stay_text(tmp_path):
    mesh, name = MESHES["flat"](), 'θ <a b="c">&amp;\'</VTKFile>'
    write_piece(tmp_path / "a.vtu", mesh, {name: mesh.volumes(), "bell\a": mesh.volumes()})
    assert np.array_equal(cell_array(read_with_vtk(tmp_path / "a.vtu"), name), mesh.volumes())
    assert ElementTree.parse(tmp_path / "a.vtu").find(".//CellData/DataArray").get("Name") == name
    assert np.array_equal(VtuReader(tmp_path / "a.vtu", 2).field("bell\a"), mesh.volumes())


def test_a_box_is_written_without_being_built(tmp_path):
    mesh = box_mesh([100, 100, 100], [1.0, 1.0, 1.0])
    values = np.zeros(mesh.n_cells)
    tracemalloc.start()
    write_piece(tmp_path / "a.vtu", mesh, {"u": values})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    (tmp_path / "a.vtu").unlink()
    assert peak < 20 * mesh.n_cells  # the points alone take 24 bytes a cell


@pytest.mark.parametrize("kept", [0.05, 0.97])
def test_a_cut_file_is_refused(kept, tmp_path):
    mesh, path = MESHES["solid"](), tmp_path / "a.vtu"
    write_piece(path, mesh, {"u": mesh.volumes()})
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match="damaged"):
        VtuReader(path, 3).field("u")
