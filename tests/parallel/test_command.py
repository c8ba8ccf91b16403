"""`dscgen run` under mpiexec: stored parts, errors and signals."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from dscgen import open_result
from dscgen.cli.main import main
from dscgen.run.output.checkpoint import read_checkpoint, read_state

RUN = ("-m", "dscgen", "run")


@pytest.fixture
def case(cases, tmp_path):
    """Copies a case and its mesh, with changes."""

    def write(name, *changes):
        text = (cases / f"{name}.toml").read_text()
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        for mesh in cases.glob(f"{name}.vtu"):
            shutil.copy2(mesh, tmp_path)
        (tmp_path / "case.toml").write_text(text)
        return tmp_path / "case.toml"

    return write


def assert_one_error(done, status, *words):
    assert (done.returncode, done.stdout) == (status, ""), done.stderr
    assert done.stderr.startswith("dscgen: error: ")
    assert done.stderr.count("\n") == 1
    assert all(word in done.stderr for word in words)


@pytest.mark.slow
def test_ranks_read_only_their_stored_parts(mpiexec, case, tmp_path, capsys):
    path, mesh = case("unstructured"), tmp_path / "unstructured.vtu"
    assert main(["partition", str(path), "-n", "2", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert sum(report["cells"]) == 648
    assert max(report["cells"]) < 1.05 * 648 / 2
    assert main(["run", str(path), "-o", str(tmp_path / "serial")]) == 0

    status = mesh.stat()  # from here on, reading the mesh itself would fail
    mesh.write_bytes(bytes(status.st_size))
    os.utime(mesh, ns=(status.st_atime_ns, status.st_mtime_ns))
    done = mpiexec(2, *RUN, path, "-o", tmp_path / "out", "--json")
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["ranks"] == 2
    ours, serial = (open_result(tmp_path / name).field("T") for name in ("out", "serial"))
    assert np.allclose(ours, serial, rtol=0, atol=1e-11)
    assert (tmp_path / "out/fields.png").exists()

    (tmp_path / "unstructured.vtu.parts/2/1.npz").write_bytes(b"PK\3\4")
    assert_one_error(mpiexec(2, *RUN, path, "-o", tmp_path / "other"), 2, "1.npz", "damaged")

    mesh.touch()
    (tmp_path / "unstructured.vtu.parts/2/1.npz").unlink()
    done = mpiexec(2, *RUN, path, "-o", tmp_path / "other")
    assert done.returncode == 2
    assert done.stderr.count("older than the mesh") == 1


def test_a_box_needs_no_parts(case, capsys):
    assert main(["partition", str(case("warped")), "-n", "2"]) == 2
    assert "needs no parts" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("conductivity = 3.0", 'conductivity = "1.9 - z"'), ["material entry 2", "conductivity"]),
        (
            ("{ conductivity = 1.0,", '{ where = "z < 1.7", conductivity = 1.0,'),
            ["96 of the 1,344"],
        ),
        (("[0.5, 0.55, 2.0]", "[0.5, 0.55, 2.5]"), ["nearest boundary point is (0.5, 0.55, 2)"]),
    ],
)
def test_bad_input_on_one_rank_ends_all_with_one_message(mpiexec, case, tmp_path, change, words):
    assert_one_error(mpiexec(3, *RUN, case("warped", change), "-o", tmp_path / "out"), 2, *words)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_divergence_on_one_rank_keeps_the_rows_and_the_checkpoint(mpiexec, case, tmp_path):
    path = case(
        "warped",
        ("steps = 61", "steps = 3000, step = 1e-3, force = true"),
        ("conductivity = 3.0", "conductivity = 6.0"),
        ("every = 25", "checkpoint_every = 20"),
    )
    done = mpiexec(3, *RUN, path, "-o", tmp_path / "out")
    assert_one_error(done, 1, "diverged")
    cell = int(done.stderr.partition("in cell ")[2].split()[0])
    assert cell >= 12 * 8 * 13  # in the top layer, which conducts best
    result, checkpoint = (
        open_result(tmp_path / "out"),
        read_checkpoint(tmp_path / "out/checkpoint.h5"),
    )
    assert result.summary["status"] == "diverged"
    assert 20 <= checkpoint.steps <= result.summary["steps"] == len(result.times) - 1
    assert all(np.isfinite(v).all() for v in read_state(tmp_path / "out/checkpoint.h5").values())


FAULT_IN_A_STEP = """
import sys
from mpi4py import MPI
from dscgen.cli.main import main
from dscgen.runtime.cpu.kernel_state import KernelState

def advance(self, first_step, *rest, sound=KernelState.advance):
    if MPI.COMM_WORLD.rank == 1 and first_step > 30:
        raise MemoryError
    return sound(self, first_step, *rest)

KernelState.advance = advance
sys.exit(main())
"""


@pytest.mark.slow
def test_a_fault_between_exchanges_ends_all_ranks(mpiexec, case, tmp_path):
    path, out = case("warped", ("every = 25", "checkpoint_every = 25")), tmp_path / "out"
    assert_one_error(mpiexec(3, "-c", FAULT_IN_A_STEP, "run", path, "-o", out), 1, "out of memory")
    assert open_result(out).summary["status"] == "failed"
    assert read_checkpoint(out / "checkpoint.h5").steps == 25


@pytest.mark.slow
def test_a_signal_stops_all_ranks_at_one_checkpoint(mpiexec, case, tmp_path):
    path, out = case("periodic", ("steps = 43", "steps = 10000000")), tmp_path / "out"
    process = mpiexec.start(2, *RUN, path, "-o", out)
    table = out / "probes.csv"
    while process.poll() is None and not (table.exists() and table.stat().st_size > 500):
        time.sleep(0.05)
    process.send_signal(signal.SIGTERM)
    _, errors = process.communicate()
    assert errors.count("stopped by SIGTERM") == 1
    assert read_checkpoint(out / "checkpoint.h5").steps == len(open_result(out).times) - 1


@pytest.mark.slow
def test_without_mpi4py_it_says_what_to_install(mpiexec, case, tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('No module named mpi4py')")
    done = mpiexec(3, *RUN, case("warped"), "-o", tmp_path / "out", PYTHONPATH=str(tmp_path))
    assert_one_error(done, 2, "pip install '.[mpi]'")
    assert not (tmp_path / "out").exists()


def test_a_launcher_of_another_mpi_is_noticed(mpiexec, case, tmp_path):
    foreign = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
    done = mpiexec(1, *RUN, case("warped"), "-o", tmp_path / "out", **foreign)
    assert_one_error(done, 2, "another MPI")


@pytest.mark.slow
def test_without_a_launcher_mpi4py_is_not_imported(case, tmp_path):
    code = "from dscgen.cli.main import *; assert main() == 0 and 'mpi4py' not in sys.modules"
    path = case("periodic", ("probe = ", "output = { fields = [] }\n# "))
    subprocess.run([sys.executable, "-c", code, "run", path, "-o", tmp_path / "out"], check=True)
