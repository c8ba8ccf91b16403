"""The C compiler of this machine and the flags it accepts."""

import json
import os
import platform
import re
import shlex
import shutil
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import takewhile
from pathlib import Path

from dscgen.support.cache import cached_bytes, private_folder
from dscgen.support.errors import DscgenError, DscgenWarning

# Never -ffast-math: it reorders sums and hides the NaNs by which divergence is seen.
# The printer spells out fused multiply-adds, so that all copies of a loop round alike.
_FLAGS = ("-O3", "-fPIC", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off")
_OPTIONAL_FLAGS = ("-fopenmp", "-fopenmp-simd", "-march=native", "-mprefer-vector-width=512")
_VECTOR_BYTES = {"__AVX512F__": 64, "__AVX__": 32, "": 16}  # by the first macro that is defined
_FAST_MATH = re.compile(r"#define __(FAST_MATH|FINITE_MATH_ONLY|ASSOCIATIVE_MATH)__ 1")
# What a compiler says of a flag or a runtime that it lacks, and not of a full disk.
_UNSUPPORTED = re.compile(r"-f[a-z]|-m[a-z]|omp\.h|-l[gi]?omp|lib[gi]?omp|native")

_PROBE = """\
#include <math.h>
#ifdef _OPENMP
#include <omp.h>
int threads(void) { return omp_get_max_threads(); }
#endif
double root(double x) { return sqrt(x); }
"""

_REMEDY = """\
Install gcc or clang (Debian, Ubuntu: `apt install build-essential`; Fedora: `dnf install gcc`; \
macOS: `xcode-select --install`), or name a compiler in the environment variable CC.
Meanwhile `--backend interpreter` (in Python, backend="interpreter") runs without one, slowly."""

_REPORTED_LINES = 12


class BuildError(DscgenError):
    """There is no working C compiler, or it refused the source."""


class _ProbeFailed(Exception):
    """Carries a probe's result past the cache: a flag failed for a reason that may pass."""


@dataclass(frozen=True)
class Toolchain:
    """Its `repr` holds all that decides the machine code, so it serves in cache keys."""

    command: tuple[str, ...]
    version: str
    flags: tuple[str, ...]
    vector_bytes: int
    processor: str

    @property
    def has_openmp(self) -> bool:
        return "-fopenmp" in self.flags

    def compile(self, source: str, folder: Path, *arguments: str) -> str:
        """Compile `source` as `kernel.c` in `folder`, and return the compiler's remarks."""
        (folder / "kernel.c").write_text(source, encoding="utf-8")
        return run_build([*self.command, *self.flags, "kernel.c", *arguments], folder)


def find_toolchain() -> Toolchain:
    """Find the compiler that CC names, or the first on the path. A sound probe is cached."""
    chosen = os.environ.get("CC", "").strip()
    for program, *arguments in [shlex.split(chosen)] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if path := shutil.which(program):
            command = (os.path.abspath(path), *arguments)
            break
    else:
        cause = f"CC is {chosen!r}, which was not found" if chosen else "none is on the path"
        raise BuildError(f"the kernel needs a C compiler, and {cause}.\n{_REMEDY}")
    status = os.stat(path)
    installed = (os.path.realpath(path), status.st_size, status.st_mtime_ns)
    asked = (_FLAGS, _OPTIONAL_FLAGS, _PROBE, _VECTOR_BYTES, _FAST_MATH, _UNSUPPORTED)
    key = repr(("probe", command, installed, _processor(), asked))
    try:
        found = cached_bytes(key, lambda: _probe(command))
    except _ProbeFailed as failure:
        (found,) = failure.args
    version, flags, vector_bytes = json.loads(found)
    return Toolchain(command, version, tuple(flags), vector_bytes, _processor())


def warn_without_openmp(threads: int | None) -> None:
    """Warn if several threads are asked for and the compiler cannot give them."""
    if threads and threads > 1 and not (toolchain := find_toolchain()).has_openmp:
        warnings.warn(
            f"{toolchain.command[0]} has no OpenMP, so the run takes one thread, not {threads}. "
            "Install its OpenMP library, or name another compiler in CC.",
            DscgenWarning,
            stacklevel=2,
        )


def run_build(
    command: Sequence[str], folder: Path, environment: Mapping[str, str] = os.environ
) -> str:
    """Run one step of a build in `folder` and return what it printed."""
    import subprocess

    try:
        done = subprocess.run(
            command,
            cwd=folder,
            env={**environment, "LC_ALL": "C", "TMPDIR": str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
        )
    except OSError as error:
        raise BuildError(f"{command[0]} cannot be started: {error.strerror}.") from error
    if done.returncode:
        lines = done.stdout.splitlines()
        telling = [line for line in lines if "error" in line.lower()] or lines
        said = "\n".join(telling[:_REPORTED_LINES]) or f"it ended with status {done.returncode}."
        raise BuildError(f"the C compiler failed:\n{said}")
    return done.stdout


def _probe(command: tuple[str, ...]) -> bytes:
    """Find the compiler's version, the flags that it accepts and its vectors' size, as JSON."""
    with private_folder() as folder:
        (folder / "probe.c").write_text(_PROBE)
        refusals: list[str] = []

        def link(*flags: str) -> None:
            run_build([*command, *_FLAGS, *flags, "-shared", "probe.c", "-lm"], folder)

        def accepts(*flags: str) -> bool:
            try:
                link("-Werror", *flags)
            except BuildError as error:
                refusals.append(str(error).replace(str(folder), ""))
                return False
            return True

        try:
            version = run_build([*command, "--version"], folder).partition("\n")[0]
            own_macros = run_build([*command, "-E", "-dM", "probe.c"], folder)
            optional: tuple[str, ...] = _OPTIONAL_FLAGS
            if not accepts(*optional):
                link()
                optional = tuple(filter(accepts, optional))
            macros = run_build([*command, *optional, "-E", "-dM", "probe.c"], folder)
        except BuildError as error:
            raise BuildError(f"{command[0]} does not work: {error}\n{_REMEDY}") from None
        if _FAST_MATH.search(own_macros):
            raise BuildError(
                f"the compiler `{shlex.join(command)}` has -ffast-math or a part of it on, which "
                "reorders sums and hides the NaNs by which divergence is seen. Take that flag, or "
                "-Ofast, out of CC."
            )
    vector_bytes = next(size for macro, size in _VECTOR_BYTES.items() if macro in macros)
    found = json.dumps([version, _FLAGS + optional, vector_bytes]).encode()
    if not all(map(_UNSUPPORTED.search, refusals)):
        raise _ProbeFailed(found)
    return found


@cache
def _processor() -> str:
    """What -march=native depends on: a cache in a home folder may serve many machines."""
    telling = ("model name", "flags", "Features", "CPU part", "isa")
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        first = takewhile(str.strip, lines)
        return platform.machine() + "".join(line for line in first if line.startswith(telling))
    return f"{platform.machine()} {platform.node()}"
