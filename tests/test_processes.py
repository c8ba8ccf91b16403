"""Sweeps with multiprocessing: forks after threads, and errors that cross processes."""

import multiprocessing
import pickle
import signal
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import dscgen
from dscgen.run.signals import Interrupted

PATIENCE = 120


def heated(power, step=1e-5):
    mesh = dscgen.box_mesh([160, 160], [1, 1])
    problem = dscgen.Problem("heat", mesh).with_material(conductivity=0.1, heat_capacity=1)
    simulation = dscgen.Simulation(problem.with_material(power=power), step, threads=2)
    simulation.advance(100)
    return simulation.field("T").mean()


@pytest.mark.slow
def test_a_worker_forked_after_a_threaded_run_gives_its_result():
    assert heated(1) == pytest.approx(1e-3)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(heated, [2, 3]).get(PATIENCE) == pytest.approx([2e-3, 3e-3])
    assert heated(4) == pytest.approx(4e-3)


def test_divergence_in_a_worker_is_raised_in_the_parent():
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        error = pool.submit(heated, "x", step=1.0).exception(PATIENCE)
    assert isinstance(error, dscgen.Diverged) and 0 < error.step <= 100


@pytest.mark.parametrize(
    "error",
    [
        dscgen.Diverged("grew", 3, 7, np.eye(2)),
        dscgen.SpecError("wrong"),
        Interrupted("stopped", signal.SIGTERM),
    ],
)
def test_errors_survive_pickling(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), repr(vars(copy))) == (type(error), str(error), repr(vars(error)))
