import math
import os
import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest

from dscgen.codegen.jit import library
from dscgen.codegen.jit.library import load_library, vectorised_lines
from dscgen.codegen.jit.toolchain import BuildError

SOURCE = """\
#include <math.h>
#ifdef _OPENMP
#include <omp.h>
#endif
void roots(double *x, long n) {
#pragma omp simd
  for (long i = 0; i < n; ++i)
    x[i] = sqrt(x[i]);
}
void recur(double *x, long n) {
  for (long i = 1; i < n; ++i)
    x[i] = sin(x[i - 1]);
}
int team(void) {
  int size = 1;
#ifdef _OPENMP
#pragma omp parallel num_threads(2)
#pragma omp single
  size = omp_get_num_threads();
#endif
  return size;
}
int is_nan(double x) { return x != x; }
int handshake(volatile int *flag) {
  *flag = 1;
  for (long patience = 20000000000; patience && *flag == 1; --patience) {}
  return *flag;
}
"""
DECLARATIONS = """
void roots(double *, long); int team(void); int is_nan(double); int handshake(volatile int *);
"""
PROGRAM = f"""
from dscgen.codegen.jit.library import load_library
print(load_library({SOURCE!r}, {DECLARATIONS!r}).lib.is_nan(float("nan")))
"""


@pytest.fixture(params=["extension", "dlopen"])
def loaded(request, monkeypatch):
    if request.param == "dlopen":
        monkeypatch.setattr(library, "_has_python_headers", lambda: False)
    return load_library(SOURCE, DECLARATIONS)


def wrap_compiler(folder, monkeypatch, first):
    script = folder / "my cc"
    script.write_text(f'#!/bin/sh\n{first}\nexec cc "$@"\n')
    script.chmod(0o755)
    monkeypatch.setenv("CC", f"'{script}'")


def start_program(**environment):
    command = [sys.executable, "-c", PROGRAM]
    return subprocess.Popen(command, env=os.environ | environment, stdout=subprocess.PIPE)


def test_functions_compute_on_threads_and_see_nan(loaded):
    values = np.arange(100.0)
    loaded.lib.roots(loaded.ffi.from_buffer("double[]", values), len(values))
    assert np.array_equal(values, np.sqrt(np.arange(100.0)))
    assert loaded.lib.team() == (2 if loaded.has_openmp else 1)
    assert loaded.lib.is_nan(math.nan)


def test_python_runs_during_a_call(loaded):
    flag, answers = loaded.ffi.new("int *"), []
    caller = threading.Thread(target=lambda: answers.append(loaded.lib.handshake(flag)))
    caller.start()
    while flag[0] == 0:
        pass
    flag[0] = 2
    caller.join()
    assert answers == [2]


def test_without_openmp_it_runs_on_one_thread(tmp_path, monkeypatch):
    wrap_compiler(tmp_path, monkeypatch, 'for a; do [ "$a" = -fopenmp ] && exit 1; done')
    serial = load_library(SOURCE, DECLARATIONS)
    assert not serial.has_openmp
    assert serial.lib.team() == 1


@pytest.mark.parametrize("variable, value", [("PATH", ""), ("CC", "no-such-cc"), ("CC", "false")])
def test_without_a_compiler_the_message_gives_both_remedies(monkeypatch, variable, value):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv(variable, value)
    with pytest.raises(BuildError, match=r"(?s)Install gcc or clang.*--backend interpreter"):
        load_library(SOURCE, DECLARATIONS)


def test_a_declaration_that_disagrees_with_the_source_is_refused(capfd):
    with pytest.raises(BuildError, match="incompatible pointer type"):
        load_library(SOURCE, "void roots(float *, long);")
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_racing_builds_then_a_warm_start_then_damage(tmp_path, monkeypatch):
    log, cache = tmp_path / "log", tmp_path / "cache"
    wrap_compiler(tmp_path, monkeypatch, f"echo ran >> '{log}'")
    monkeypatch.setenv("DSCGEN_CACHE", str(cache))
    racers = [start_program(CFLAGS="-ffast-math") for _ in range(3)]
    assert [racer.communicate()[0] for racer in racers] == [b"1\n"] * 3

    log.unlink()
    assert start_program().communicate()[0] == b"1\n"
    assert not log.exists()

    for entry in cache.glob("*/*"):
        os.truncate(entry, entry.stat().st_size // 2)
    assert start_program().communicate()[0] == b"1\n"
    assert log.exists()


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_the_report_tells_a_vector_loop_from_a_recurrence(monkeypatch, compiler):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    monkeypatch.setenv("CC", compiler)
    lines = vectorised_lines(SOURCE)
    assert lines and lines <= {6, 7, 8}
    assert load_library(SOURCE, DECLARATIONS).lib.is_nan(math.nan)
