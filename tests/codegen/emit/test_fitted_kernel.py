"""The kernel that Python runs, under other compilers and none."""

import shutil

import numpy as np
import pytest

from dscgen.codegen.jit.library import vectorised_lines
from dscgen.codegen.jit.toolchain import BuildError, find_toolchain
from dscgen.mesh import box_mesh
from dscgen.problem import Problem
from dscgen.runtime.simulation import Simulation

STEP = 1e-4


def warped(x, y):
    return x + 0.03 * np.sin(3 * y + x), y + 0.03 * np.sin(2 * x)


def plate(shape=warped):
    return (
        Problem("heat_hein", box_mesh([37, 19], [1, 1], shape))
        .with_material(conductivity=1, heat_capacity=1)
        .with_initial(T="sin(5*x) * y")
        .with_boundary("temperature", region="xmin", value=1)
    )


def assert_agreement(**options):
    results = []
    for backend in ("c", "interpreter"):
        simulation = Simulation(plate(), STEP, backend=backend, **options)
        simulation.advance(20)
        results.append(simulation.field("T"))
    assert abs(results[0] - results[1]).max() < 1e-11 * abs(results[1]).max()


@pytest.mark.slow
@pytest.mark.parametrize("shape", [None, warped], ids=["stencil", "in place"])
def test_the_sweep_along_a_row_is_reported_as_vectorised(shape):
    program = Simulation(plate(shape), STEP)._engine.program
    source = program.kernel.source
    assert program.plan.is_stencil == (shape is None)
    start = source.index("void sweep_row(")
    first, last = (source.count("\n", 0, at) for at in (start, source.index("\n}\n", start)))
    lines, reported = source.splitlines(), vectorised_lines(source)
    loops = [number for number in range(first, last) if "EACH_LANE" in lines[number]]
    assert loops
    for number in loops:
        assert reported & {number + 1, number + 2}, lines[number]


def test_it_agrees_under_clang(monkeypatch):
    if not shutil.which("clang"):
        pytest.skip("clang is not installed")
    monkeypatch.setenv("CC", "clang")
    assert "clang" in find_toolchain().version
    assert_agreement()


WIDTHS = {"-D__AVX512F__": 8, "-U__AVX512F__ -D__AVX__": 4, "-U__AVX512F__ -U__AVX__": 2}


@pytest.mark.parametrize(("flag", "lanes"), WIDTHS.items())
def test_it_agrees_with_any_width_of_vector(flag, lanes, monkeypatch):
    monkeypatch.setenv("CC", f"{find_toolchain().command[0]} {flag}")
    assert Simulation(plate(), STEP)._engine.program.plan.lanes == lanes
    assert_agreement()


@pytest.mark.slow
def test_it_agrees_without_openmp(tmp_path, monkeypatch):
    compiler = tmp_path / "plain-cc"
    refusal = 'for flag; do case "$flag" in -fopenmp*) exit 1;; esac; done'
    compiler.write_text(f'#!/bin/sh\n{refusal}\nexec {find_toolchain().command[0]} "$@"\n')
    compiler.chmod(0o755)
    monkeypatch.setenv("CC", str(compiler))
    assert not find_toolchain().has_openmp
    assert_agreement(threads=2)


def test_without_a_compiler_the_message_leads_to_the_interpreter(tmp_path, monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(BuildError, match=r"(?s)Install gcc or clang.*--backend interpreter"):
        Simulation(plate(), STEP)
    assert len(Simulation(plate(), STEP, backend="interpreter").advance(2)) == 2
