"""Fixtures for the whole suite."""

import os
import tempfile
from pathlib import Path

import pytest


def pytest_configure(config):
    """Give the run a kernel cache of its own. Workers and child processes inherit it."""
    if hasattr(config, "workerinput"):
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
