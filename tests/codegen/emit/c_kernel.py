"""Using a generated kernel as a C program would, through its header alone."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import cffi
import numpy as np
import pytest

from dscgen.mesh import box_mesh, shuffled

ROOT = Path(__file__).resolve().parents[3]
GENERATED = ROOT / "generated"
STRICT = ["-std=c11", "-Wall", "-Wextra", "-Wpedantic", "-Werror"]


def compile_c(compiler, *arguments):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    done = subprocess.run([compiler, *STRICT, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


def rotated_mesh(dimension, warp=0.04):
    def warped(*x):
        return [x[k] + warp * np.sin(3 * x[k - 1] + 2 * x[k - 2] + k) for k in range(dimension)]

    cells = np.array([5, 3, 3] if dimension == 3 else [7, 5])
    return shuffled(box_mesh(cells, cells / 5, warped), seed=1)


class Refused(Exception):
    """Its text starts with the name of the status."""


class Library:
    def __init__(self, source, folder, *flags):
        from dscgen.codegen.jit.toolchain import find_toolchain

        self.prefix, path = source.stem, folder / f"{source.stem}.so"
        threads = ["-fopenmp"] * find_toolchain().has_openmp
        compile_c(
            "cc", *(flags or ["-O1"]), *threads, "-fPIC", "-shared", source, "-o", path, "-lm"
        )
        header = source.with_suffix(".h").read_text()
        self.ffi = cffi.FFI()
        self.ffi.cdef(re.sub(r"(?ms)^#ifdef __cplusplus.*?^#endif|^#.*?$", "", header))
        self.lib = self.ffi.dlopen(str(path), os.RTLD_NOW | os.RTLD_NODELETE)

    def constant(self, name):
        return getattr(self.lib, f"{self.prefix}_{name}".replace(".", "_").upper())

    def function(self, name):
        return getattr(self.lib, f"{self.prefix}_{name}")

    def call(self, name, *arguments):
        """Strings name constants, without their prefix."""
        values = [self.constant(a) if isinstance(a, str) else a for a in arguments]
        if status := self.function(name)(*values):
            why = self.ffi.string(self.ffi.cast(f"{self.prefix}_status", status))
            message = self.ffi.string(self.function("message")()).decode()
            raise Refused(f"{why[len(self.prefix) + 1 :]}: {message}")


class Run:
    def __init__(self, library, points, cells):
        self.library, ffi = library, library.ffi
        points, cells = np.ascontiguousarray(points, float), np.ascontiguousarray(cells, np.int64)
        handle = ffi.new(f"{library.prefix} **")
        buffers = ffi.from_buffer("double[]", points), ffi.from_buffer("int64_t[]", cells)
        library.call("create", handle, len(points), buffers[0], len(cells), buffers[1])
        self._handle = ffi.gc(handle[0], library.function("destroy"))
        self.cell_count, self.wall_count = len(cells), self.ask("wall_count")

    def __call__(self, name, *arguments):
        self.library.call(name, self._handle, *arguments)

    def ask(self, name):
        return self.library.function(name)(self._handle)

    def set_each(self, function, constant, places, values):
        for place, value in zip(places, np.broadcast_to(values, len(places)), strict=True):
            self(function, constant, place, value)

    def wall(self, number):
        found = self.library.ffi.new(f"{self.library.prefix}_wall *")
        self("get_wall", number, found)
        return found

    def read(self, group, name):
        values = np.empty(self.cell_count if group == "output" else self.wall_count)
        buffer = self.library.ffi.from_buffer("double[]", values)
        self(f"get_{group}", f"{group}_{name}", "all", buffer)
        return values
