"""What the probe of the compiler refuses, and what it may remember."""

import pytest

import dscgen
from dscgen.codegen.jit.toolchain import BuildError, find_toolchain


def wrapped_compiler(folder, monkeypatch, on_openmp):
    script = folder / "wrapped-cc"
    script.write_text(f'#!/bin/sh\ncase "$*" in *"-fopenmp "*) {on_openmp};; esac\nexec cc "$@"\n')
    script.chmod(0o755)
    monkeypatch.setenv("CC", str(script))


@pytest.mark.parametrize(
    "flag", ["-ffast-math", "-Ofast", "-ffinite-math-only", "-funsafe-math-optimizations"]
)
def test_fast_math_in_cc_is_refused(flag, monkeypatch):
    monkeypatch.setenv("CC", f"cc {flag}")
    with pytest.raises(BuildError, match="out of CC"):
        find_toolchain()


def test_a_passing_failure_is_not_remembered(tmp_path, monkeypatch):
    (full := tmp_path / "full").touch()
    failure = f"[ -e {full} ] && echo 'error: No space left on device' && exit 1"
    wrapped_compiler(tmp_path, monkeypatch, failure)
    assert not find_toolchain().has_openmp
    full.unlink()
    assert find_toolchain().has_openmp


@pytest.mark.slow
def test_asking_for_threads_without_openmp_warns(tmp_path, monkeypatch):
    wrapped_compiler(tmp_path, monkeypatch, "echo \"error: unsupported option '-fopenmp'\"; exit 1")
    problem = dscgen.Problem("tlm_shunt", dscgen.box_mesh([4, 4], [4, 4])).with_material(speed=1)
    with pytest.warns(dscgen.DscgenWarning, match="no OpenMP"):
        dscgen.Simulation(problem, 0.5**0.5, threads=2)
