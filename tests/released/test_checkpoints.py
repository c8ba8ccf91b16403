"""Checkpoints that a release wrote resume to the values that it gave."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import dscgen

STORED = Path(__file__).with_name("format_1")
CASES = sorted(folder.name for folder in STORED.iterdir() if folder.is_dir())


def extended(name, folder, steps=16):
    case = Path(shutil.copytree(STORED / name, folder / name)) / "case.toml"
    case.write_text(case.read_text().replace("steps = 8", f"steps = {steps}"))
    return case


def resume(case, **options):
    return dscgen.run_case(case, case.with_name("results"), resume=True, **options)


def assert_as_released(case, tolerance):
    expected, found = (
        np.loadtxt(case.parent / name, delimiter=",", skiprows=1)
        for name in ("resumed.csv", "results/probes.csv")
    )
    assert np.array_equal(found[:, 0], expected[:, 0])
    assert abs(found - expected)[:, 1:].max() <= tolerance * abs(expected[:, 1:]).max()


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_released_checkpoint_resumes(name, tmp_path):
    case = extended(name, tmp_path)
    resume(case)
    assert_as_released(case, {"heat_float32": 1e-6, "coupled_frequency": 1e-7}.get(name, 1e-12))


@pytest.mark.slow
def test_it_resumes_again_from_the_checkpoint_that_this_release_adds(tmp_path):
    case = extended("heat_capacity_of_T", tmp_path, steps=12)
    resume(case)
    case.write_text(case.read_text().replace("steps = 12", "steps = 16"))
    resume(case)
    assert_as_released(case, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new", "complaint"),
    [
        ("cooled.py", '"cooling") *', '"cooling") / 2 *', "other equations"),
        ("cooled.py", 'extends="heat"', 'extends="heat_hein"', "other equations"),
        ("case.toml", "cooling = 0.5", "cooling = 0.6", "other materials"),
        ("case.toml", "ambient = 290.0", "ambient = 291.0", "other boundaries"),
    ],
)
def test_another_scheme_or_case_is_refused(file, old, new, complaint, tmp_path):
    case = extended("extension_of_heat", tmp_path)
    path = case.with_name(file)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(dscgen.InputError, match=complaint):
        resume(case, backend="interpreter")
