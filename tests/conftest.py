"""Fixtures for the whole suite."""

import os
import tempfile
from pathlib import Path

import pytest

from dscgen.support.blas import start_on_one_thread


def pytest_configure(config):
    """Give the run a kernel cache of its own, which workers and child processes inherit.

    DSCGEN_TEST_CACHE names one to keep, which spares a developer most of the compiling.
    """
    if hasattr(config, "workerinput"):
        return
    start_on_one_thread()  # as the commands do; the workers share the cores
    if kept := os.environ.get("DSCGEN_TEST_CACHE"):
        os.environ["DSCGEN_CACHE"] = kept
        return
    cache = tempfile.TemporaryDirectory(prefix="dscgen-test-cache-")
    config.add_cleanup(cache.cleanup)
    os.environ["DSCGEN_CACHE"] = cache.name


@pytest.fixture(scope="session")
def shared():
    """The folder of reference meshes and cases beside the checkout."""
    path = Path(__file__).resolve().parents[2] / "shared"
    if not path.is_dir():
        pytest.skip("../shared is absent")
    return path
