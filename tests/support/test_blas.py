import os
import subprocess
import sys

import pytest

SOLVE = """
import threadpoolctl, dscgen, dscgen.solvers.dominant as dominant

def threads():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

import scipy.linalg
threadpoolctl.threadpool_limits(2)
largest, seen = dominant.largest, set()
dominant.largest = lambda vector: seen.update(threads()) or largest(vector)
rod = dscgen.Problem("heat", dscgen.box_mesh((4, 1), (1, 1)))
rod = rod.with_material(conductivity=1, heat_capacity=1)
dscgen.solve_steady(rod.with_boundary("temperature", region="xmin", value=1))
print(*seen, *threads())
"""


@pytest.mark.slow
@pytest.mark.parametrize(("asked", "inside"), [({}, "1"), ({"OPENBLAS_NUM_THREADS": "2"}, "2")])
def test_a_solver_limits_the_pools_while_it_runs_unless_they_are_asked_for(asked, inside):
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")} | asked
    command = [sys.executable, "-c", SOLVE]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.split() == [inside, "2"]
