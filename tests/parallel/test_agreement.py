"""Runs on 2, 3 and 4 ranks against the serial run."""

import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from parallel import run_cases

from dscgen import open_result, read_case

CASES = Path(__file__).parents[1] / "cases"

STEPPED = ["warped", "periodic", "unstructured", "shuffled", "cavity"]
SOLVED = {"radiating": 1e-8, "harmonic": 1e-7, "heating": 1e-4}
RANKS = [2, 3, 4]
RUNS = {
    1: [*STEPPED, *SOLVED],
    2: ["periodic", "unstructured", "shuffled", "radiating", "heating"],
    3: ["warped", "periodic", "unstructured", "shuffled", "harmonic"],
    4: ["periodic", "unstructured", "shuffled", "cavity"],
}


def runs_of(names):
    return [(name, ranks) for ranks in RANKS for name in RUNS[ranks] if name in names]


@pytest.fixture(scope="module")
def run(mpiexec):
    def run_jobs(ranks, jobs):
        jobs = [(str(case), str(folder), options) for case, folder, options in jobs]
        if ranks == 1:
            run_cases.run_cases(jobs)
        else:
            done = mpiexec(ranks, run_cases.__file__, json.dumps(jobs))
            assert done.returncode == 0, done.stderr
        return [open_result(folder) for _, folder, _ in jobs]

    return run_jobs


@pytest.fixture(scope="module")
def results(run, cases):
    @cache
    def on(ranks):
        names = RUNS[ranks]
        jobs = [(cases / f"{name}.toml", cases / f"{name}-{ranks}", {}) for name in names]
        return dict(zip(names, run(ranks, jobs), strict=True))

    return on


def assert_close(ours, theirs, tolerance):
    assert ours.shape == theirs.shape
    assert abs(ours - theirs).max() <= tolerance * abs(theirs).max()


def assert_alike(ours, theirs, tolerance):
    assert np.allclose(ours.times, theirs.times, rtol=tolerance, atol=0)
    assert ours.field_times == pytest.approx(theirs.field_times, rel=tolerance, abs=0)
    for name, values in theirs.probes.items():
        assert_close(ours.probes[name], values, tolerance)
    for index in range(len(theirs.field_times)):
        for name in theirs.summary["fields"]:
            assert_close(ours.field(name, index), theirs.field(name, index), tolerance)
        for name in theirs.summary["wall_fields"]:
            assert_close(ours.wall_field(name, index), theirs.wall_field(name, index), tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "ranks"), runs_of(STEPPED))
def test_stepping_gives_the_serial_probes_and_fields(results, name, ranks):
    serial, ours = results(1)[name], results(ranks)[name]
    assert_alike(ours, serial, 1e-11)
    assert (ours.summary["ranks"], serial.summary["ranks"]) == (ranks, 1)
    assert ours.summary["cells"] == serial.summary["cells"]
    assert np.array_equal(ours.mesh.corners(), serial.mesh.corners())


@pytest.mark.parametrize(("name", "ranks"), runs_of(SOLVED))
def test_solvers_give_the_serial_result(results, name, ranks):
    assert_alike(results(ranks)[name], results(1)[name], SOLVED[name])


def test_the_heating_case_solves_its_field_again(results):
    counts = [results(ranks)["heating"].summary["parts"]["field"]["solves"] for ranks in (1, 2)]
    assert counts[0] == counts[1] > 1


@pytest.mark.slow
@pytest.mark.parametrize("ranks", RANKS)
def test_the_reference_cases_give_the_serial_probes(run, tmp_path_factory, ranks):
    folder = tmp_path_factory.getbasetemp()

    def jobs(count):
        names = ("kershaw", "cavity")
        return [(CASES / f"{n}.toml", folder / f"{n}-{count}", {}) for n in names]

    if not (folder / "cavity-1").exists():
        run(1, jobs(1))
    for ours, (_, serial, _) in zip(run(ranks, jobs(ranks)), jobs(1), strict=True):
        assert_alike(ours, open_result(serial), 1e-11)


@pytest.mark.slow
def test_the_interpreter_runs_on_ranks_too(results, run, cases, tmp_path):
    (ours,) = run(2, [(cases / "unstructured.toml", tmp_path, {"backend": "interpreter"})])
    assert_alike(ours, results(1)["unstructured"], 1e-11)


@pytest.mark.slow
def test_a_checkpoint_resumes_on_other_numbers_of_ranks(results, run, cases, tmp_path):
    names = ["warped", "unstructured", "shuffled", "heating"]
    shutil.copytree(cases, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*-?"))
    for leg, ranks in enumerate((3, 1, 2)):
        jobs = []
        for name in names:
            steps = results(1)[name].summary["steps"]
            text = (cases / f"{name}.toml").read_text()
            case = tmp_path / f"{name}.toml"
            case.write_text(text.replace(f"steps = {steps}", f"steps = {steps * (leg + 1) // 3}"))
            jobs.append((case, tmp_path / name, {"resume": leg > 0}))
        resumed = run(ranks, jobs)
    for name, ours in zip(names, resumed, strict=True):
        serial, tolerance = results(1)[name], SOLVED.get(name, 1e-11)
        for probe, values in serial.probes.items():
            assert_close(ours.probes[probe], values, tolerance)
        field = serial.summary["fields"][-1]
        assert_close(ours.field(field), serial.field(field), tolerance)
        assert ours.field(field, 0).shape == serial.field(field).shape  # the first leg's is kept


@pytest.mark.parametrize("name", ["warped", "unstructured"])
def test_vtk_reads_the_pieces_as_one_data_set(results, cases, name):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkCellCenters
    from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

    serial, folder = results(1)[name], results(3)[name].directory
    mesh = read_case(cases / f"{name}.toml").mesh
    expected = {
        "step": ("T", serial.field("T"), mesh.centres()),
        "walls": (
            "heat_flux",
            serial.wall_field("heat_flux"),
            mesh.face_centres(mesh.boundary_faces),
        ),
    }
    assert 'file="fields/step-00000061.pvtu"' in (folder / "fields.pvd").read_text()
    for kind, (field, values, centres) in expected.items():
        reader, finder = vtkXMLPUnstructuredGridReader(), vtkCellCenters()
        reader.SetFileName(str(folder / f"fields/{kind}-00000061.pvtu"))
        finder.SetInputConnection(reader.GetOutputPort())
        finder.Update()
        data = reader.GetOutput().GetCellData()
        numbers = vtk_to_numpy(data.GetArray("number in mesh"))
        assert np.array_equal(np.sort(numbers), np.arange(len(values)))
        assert data.GetScalars().GetName() == field
        assert_close(vtk_to_numpy(data.GetArray(field)), values[numbers], 1e-11)
        assert_close(
            vtk_to_numpy(finder.GetOutput().GetPoints().GetData()), centres[numbers], 1e-12
        )
