"""The C compiler of this machine and the flags it accepts."""

import json
import os
import platform
import shlex
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import takewhile
from pathlib import Path

from dscgen.support.cache import cached_bytes, private_folder
from dscgen.support.errors import DscgenError

# Never -ffast-math: it reorders sums and hides the NaNs by which divergence is seen.
# The printer spells out fused multiply-adds, so that all copies of a loop round alike.
_FLAGS = ("-O3", "-fPIC", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off")
_OPTIONAL_FLAGS = ("-fopenmp", "-fopenmp-simd", "-march=native", "-mprefer-vector-width=512")
_WIDE_MACRO = "__AVX512F__"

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
    """The compiler that CC names, or the first on the path. It is probed once, ever."""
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
    asked = (_FLAGS, _OPTIONAL_FLAGS, _PROBE, _WIDE_MACRO)
    key = repr(("probe", command, installed, _processor(), asked))
    found = cached_bytes(key, lambda: json.dumps(_probe(command)).encode())
    version, flags, vector_bytes = json.loads(found)
    return Toolchain(command, version, tuple(flags), vector_bytes, _processor())


def run_build(
    command: Sequence[str], folder: Path, environment: Mapping[str, str] = os.environ
) -> str:
    """Run one step of a build in `folder` and return what it printed."""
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


def _probe(command: tuple[str, ...]) -> tuple[str, tuple[str, ...], int]:
    """The compiler's version, the flags with which it links a library, and its vectors' size."""
    with private_folder() as folder:
        (folder / "probe.c").write_text(_PROBE)

        def link(*flags: str) -> None:
            run_build([*command, *_FLAGS, *flags, "-shared", "probe.c", "-lm"], folder)

        def accepts(*flags: str) -> bool:
            try:
                link("-Werror", *flags)
            except BuildError:
                return False
            return True

        try:
            version = run_build([*command, "--version"], folder).partition("\n")[0]
            optional: tuple[str, ...] = _OPTIONAL_FLAGS
            if not accepts(*optional):
                link()
                optional = tuple(filter(accepts, optional))
            macros = run_build([*command, *optional, "-E", "-dM", "probe.c"], folder)
        except BuildError as error:
            raise BuildError(f"{command[0]} does not work: {error}\n{_REMEDY}") from None
        return version, _FLAGS + optional, 64 if _WIDE_MACRO in macros else 32


@cache
def _processor() -> str:
    """What -march=native depends on: a cache in a home folder may serve many machines."""
    telling = ("model name", "flags", "Features", "CPU part", "isa")
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        first = takewhile(str.strip, lines)
        return platform.machine() + "".join(line for line in first if line.startswith(telling))
    return f"{platform.machine()} {platform.node()}"
