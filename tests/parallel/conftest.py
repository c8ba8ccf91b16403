import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.meshes import unstructured_mesh
from dscgen.mesh import box_mesh, shuffled
from dscgen.run.output.vtu import write_piece

# Keeps all traffic in shared memory.
LOCAL = {"UCX_TLS": "self,sm", "FI_PROVIDER": "shm"}
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


@pytest.fixture(scope="session")
def mpiexec():
    """Starts Python on some ranks, with the launcher that belongs to the installed mpich."""
    launcher = Path(sys.executable).with_name("mpiexec")
    if not (launcher.exists() and all(map(importlib.util.find_spec, ("mpi4py", "pymetis")))):
        pytest.skip("the extra [mpi] and mpich are not installed")

    def start(ranks, *arguments, **variables):
        command = [launcher, "-iface", "lo", "-n", ranks, sys.executable, *arguments]
        return subprocess.Popen(
            list(map(str, command)),
            env={**os.environ, **LOCAL, **ONE_THREAD, "MPIEXEC_TIMEOUT": "300", **variables},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(ranks, *arguments, **variables):
        process = start(ranks, *arguments, **variables)
        output, errors = process.communicate()
        return subprocess.CompletedProcess(process.args, process.returncode, output, errors)

    run.start = start
    return run


@pytest.fixture(scope="session")
def cases(tmp_path_factory):
    """A folder of the cases and their mesh files."""
    folder = tmp_path_factory.mktemp("parallel") / "cases"
    shutil.copytree(Path(__file__).with_name("cases"), folder)
    write_piece(folder / "unstructured.vtu", unstructured_mesh(600), {})
    write_piece(folder / "shuffled.vtu", shuffled(box_mesh([26, 22], [1.3, 1.1]), 0), {})
    return folder
