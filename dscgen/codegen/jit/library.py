"""Compile a C source, or find it compiled in the cache, and load it through cffi."""

import ctypes
import os
import re
import shlex
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any

import _cffi_backend

from dscgen.codegen.jit.toolchain import BuildError, Toolchain, find_toolchain, run_build
from dscgen.support.cache import cache_directory, cached_bytes, cached_file, digest, private_folder

_SCRIPT = Path(__file__).with_name("extension.py")
_FLAG_VARIABLES = ("CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED")
_SPINS = 700  # fewer slow a run that is alone, and many more slow two that share cores
_PAUSE_SOFT = 1  # omp_pause_soft

_openmp_users: list[ctypes.CDLL] = []


@dataclass(frozen=True)
class Library:
    """The functions of a source, in `lib`. Calls to them release the GIL."""

    ffi: Any
    lib: Any
    has_openmp: bool


def load_library(source: str, declarations: str) -> Library:
    """Load one C translation unit, of which `declarations` is the text for cffi's `cdef`.

    The declarations must be complete, without `...`, and the functions must not be static: that
    is what `dlopen` needs, which takes over where Python's headers are missing.
    """
    load = _load_extension if _has_python_headers() else load_plain
    try:
        toolchain = find_toolchain()
        with _briefly_spinning():
            return load(source, declarations, toolchain)
    except (ImportError, OSError) as error:
        remedy = (
            "The compiler's OpenMP library was not found. Add its folder to LD_LIBRARY_PATH, or "
            "set CC to another compiler."
            if re.search(r"lib[gi]?omp", str(error))
            else f"The cache {cache_directory()} must have free space and allow programs to run. "
            "Set DSCGEN_CACHE to move it."
        )
        raise BuildError(f"the kernel cannot be built or loaded: {error}\n{remedy}") from error


@contextmanager
def _briefly_spinning() -> Iterator[None]:
    """Have OpenMP's idle threads soon sleep, unless the user says otherwise.

    By default they spin for milliseconds, and two runs on the same cores slow each other fortyfold.
    """
    if not {"OMP_WAIT_POLICY", "GOMP_SPINCOUNT"}.isdisjoint(os.environ):
        yield
        return
    os.environ.setdefault("KMP_BLOCKTIME", "0")  # LLVM's runtime reads it on first use
    os.environ["GOMP_SPINCOUNT"] = str(_SPINS)  # and GCC's as it loads
    try:
        yield
    finally:
        os.environ.pop("GOMP_SPINCOUNT", None)


def _has_python_headers() -> bool:
    return Path(sysconfig.get_path("include"), "Python.h").exists()


@cache
def _load_extension(source: str, declarations: str, toolchain: Toolchain) -> Library:
    binding = (EXTENSION_SUFFIXES[0], _cffi_backend.__version__, _SCRIPT.read_text())
    key = repr(("extension", source, declarations, toolchain, binding))
    name = f"_dscgen_{digest(key)}"

    def produce() -> bytes:
        environment = {k: v for k, v in os.environ.items() if k not in _FLAG_VARIABLES}
        environment["CC"] = shlex.join(toolchain.command)
        environment["PYTHONPATH"] = os.pathsep.join(os.path.abspath(p) for p in sys.path if p)
        with private_folder() as folder:
            (folder / "kernel.c").write_text(source, encoding="utf-8")
            (folder / "kernel.h").write_text(declarations, encoding="utf-8")
            command = [sys.executable, "-P", str(_SCRIPT), name, *toolchain.flags]
            run_build(command, folder, environment)
            return (folder / "library").read_bytes()

    path = str(cached_file(key, produce))
    loader = ExtensionFileLoader(name, path)
    module = module_from_spec(ModuleSpec(name, loader, origin=path))
    loader.exec_module(module)
    _prepare_for_fork(path)
    return Library(module.ffi, module.lib, toolchain.has_openmp)


@cache
def load_plain(source: str, declarations: str, toolchain: Toolchain) -> Library:
    """Compile a source into a plain shared library, and open that without Python's headers."""
    import cffi

    def produce() -> bytes:
        with private_folder() as folder:
            toolchain.compile(source, folder, "-shared", "-o", "library", "-lm")
            return (folder / "library").read_bytes()

    path = cached_file(repr(("plain", source, toolchain)), produce)
    ffi = cffi.FFI()
    ffi.cdef(declarations)
    # Unloading the OpenMP runtime under its waiting threads would crash the process.
    lib = ffi.dlopen(str(path), os.RTLD_NOW | os.RTLD_NODELETE)
    _prepare_for_fork(str(path))
    return Library(ffi, lib, toolchain.has_openmp)


def _prepare_for_fork(path: str) -> None:
    """Keep a forked process from waiting for OpenMP threads that only its parent has."""
    if _openmp_users or not hasattr(library := ctypes.CDLL(path), "omp_set_max_active_levels"):
        return
    _openmp_users.append(library)
    if hasattr(library, "omp_pause_resource_all"):  # OpenMP 5: both start their threads anew
        os.register_at_fork(before=lambda: library.omp_pause_resource_all(_PAUSE_SOFT))
    else:
        os.register_at_fork(after_in_child=lambda: library.omp_set_max_active_levels(0))


_VECTORISED = re.compile(r"^kernel\.c:(\d+):\d+: \w+: (?:loop vectorized|vectorized loop)", re.M)


def vectorised_lines(source: str) -> set[int]:
    """The lines, counted from 1, at which the compiler reports a vectorised loop.

    For a loop under `#pragma omp simd`, clang names the pragma and gcc a line of the body.
    """
    toolchain = find_toolchain()
    flag = "-Rpass=loop-vectorize" if "clang" in toolchain.version else "-fopt-info-vec-optimized"

    def produce() -> bytes:
        with private_folder() as folder:
            return toolchain.compile(source, folder, flag, "-S").encode()

    report = cached_bytes(repr(("report", source, toolchain)), produce).decode()
    return {int(line) for line in _VECTORISED.findall(report)}
