"""The committed C: current, clean, vectorised, and usable without Python."""

import os
import subprocess
import sys

import numpy as np
import pytest
from codegen.emit.c_kernel import GENERATED, ROOT, compile_c

from dscgen.codegen.jit.library import vectorised_lines
from dscgen.codegen.jit.toolchain import find_toolchain


@pytest.mark.slow
def test_it_is_what_a_fresh_process_generates(tmp_path):
    """The hash seed differs from run to run, and from the one that wrote the files."""
    environment = os.environ | {"PYTHONHASHSEED": "random", "DSCGEN_CACHE": str(tmp_path / "cache")}
    command = [sys.executable, GENERATED / "regenerate.py", tmp_path]
    subprocess.run(command, env=environment, check=True)
    fresh, committed = (
        {path.name: path.read_bytes() for path in folder.glob("*.[ch]")}
        for folder in (tmp_path, GENERATED)
    )
    stale = sorted(name for name in fresh | committed if fresh.get(name) != committed.get(name))
    assert fresh and not stale, "run `python generated/regenerate.py` and commit the result"


@pytest.mark.slow
@pytest.mark.parametrize("threads", [[], ["-fopenmp"]], ids=["serial", "openmp"])
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_it_compiles_without_a_warning(compiler, threads):
    for source in sorted(GENERATED.glob("*.c")):
        assert not compile_c(compiler, *threads, "-S", source, "-o", os.devnull)


@pytest.mark.slow
def test_a_scheme_with_empty_tables_is_clean_when_optimised():
    assert not compile_c("cc", "-O3", "-S", GENERATED / "tlm_scn_3d.c", "-o", os.devnull)


def test_all_headers_go_into_one_program(tmp_path):
    program = tmp_path / "all.c"
    program.write_text("".join(f'#include "{path}"\n' for path in GENERATED.glob("*.h")) * 2)
    assert not compile_c("cc", "-fsyntax-only", program)


@pytest.mark.slow
def test_the_reflection_is_reported_as_vectorised():
    header = f'"{GENERATED / "maxwell_3d.h"}"'
    source = (GENERATED / "maxwell_3d.c").read_text().replace('"maxwell_3d.h"', header)
    start = source.rindex("static void reflect(")
    first, last = (source.count("\n", 0, at) for at in (start, source.index("\n}\n", start)))
    assert any(first < line <= last for line in vectorised_lines(source))


@pytest.mark.slow
def test_the_example_converges_to_the_closed_form_on_any_number_of_threads(tmp_path):
    program = tmp_path / "cooling"
    sources = [ROOT / "examples" / "cooling.c", GENERATED / "heat_3d.c"]
    threads = ["-fopenmp"] * find_toolchain().has_openmp
    compile_c("cc", "-O3", *threads, f"-I{GENERATED}", *sources, "-lm", "-o", program)

    def report(cells, threads=1):
        environment = {"OMP_NUM_THREADS": str(threads), "OMP_WAIT_POLICY": "passive"}
        lines = subprocess.check_output([program, str(cells)], env=environment).splitlines()
        return [float(line.split()[-1]) for line in lines]

    coarse, (time, error, loss, _) = report(10), report(20)
    assert time == 0.02
    assert error < 2e-3 and coarse[1] / error > 3.5
    assert loss == pytest.approx(24 / np.pi * np.exp(-3 * np.pi**2 * time), rel=5e-3)
    assert report(10, threads=3) == coarse
