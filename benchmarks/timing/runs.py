"""Running dscgen and its peers, each time in a new process."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

PEERS = Path(__file__).resolve().parents[1] / "peers"

_POLL_SECONDS = 0.002


class Timing(NamedTuple):
    """`set_up` is in seconds from the start of the process."""

    updates: int
    stepping: float
    set_up: float
    peak_bytes: int
    error: float | None = None
    seconds: float = 0.0
    """Of the whole process."""

    @property
    def rate(self) -> float:
        """In millions of cell updates a second."""
        return self.updates / self.stepping / 1e6


class _Finished(NamedTuple):
    output: str
    started_at: float
    signalled_at: float
    peak_bytes: int


@dataclass(frozen=True)
class Bench:
    """`folder` holds all files and caches. `devito` is a Python that can import it."""

    folder: Path
    devito: str | None

    @property
    def results(self) -> Path:
        """Those of the last run of dscgen."""
        return self.folder / "results"

    def has(self, peer: str) -> bool:
        programs = {"Devito": self.devito, "openEMS": "openEMS", "OpenFOAM": "laplacianFoam"}
        return bool(shutil.which(programs[peer] or ""))

    def dscgen(
        self, case: str, until: str, threads: int, backend: str = "c", cache: str = "cache"
    ) -> Timing:
        """`until` is the content of `[time]`. The summary first appears when set-up is done."""
        path, summary = self.folder / "case.toml", self.results / "summary.json"
        path.write_text(f"{case}time = {{ {until} }}\n")
        shutil.rmtree(self.results, ignore_errors=True)
        command = [sys.executable, "-m", "dscgen", "run", path, "-o", self.results]
        command += ["--threads", threads, "--backend", backend]
        done = _execute(command, threads, {"DSCGEN_CACHE": str(self.folder / cache)}, summary)
        seconds = time.time() - done.started_at
        facts = json.loads(summary.read_text())
        updates, set_up = facts["cells"] * facts["steps"], done.signalled_at - done.started_at
        return Timing(updates, facts["stepping_seconds"], set_up, done.peak_bytes, None, seconds)

    def peer(
        self, peer: str, arguments: Sequence[Any], threads: int = 1, cache: str = "cache"
    ) -> Timing:
        if peer == "Devito":
            temporary = self.folder / f"devito-{cache}"
            temporary.mkdir(exist_ok=True)
            settings = {"TMPDIR": str(temporary), "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}
            return _reported([self.devito, PEERS / "heat_devito.py", *arguments], threads, settings)
        script = {"openEMS": "maxwell_openems.py", "OpenFOAM": "heat_openfoam.py"}[peer]
        return _reported([sys.executable, PEERS / script, *arguments], threads, {})

    def bandwidth(self, doubles: int, threads: int) -> float:
        """In gigabytes a second."""
        program = self.folder / "bandwidth"
        if not program.exists():
            flags = ["-O3", "-march=native", "-fopenmp"]
            _execute(["cc", *flags, PEERS / "bandwidth.c", "-o", program], 1, {})
        return 16e-3 * _reported([program, doubles], threads, {"OMP_PROC_BIND": "true"}).rate


def _reported(command: Sequence[Any], threads: int, settings: Mapping[str, str]) -> Timing:
    done = _execute(command, threads, settings)
    facts = json.loads(done.output.splitlines()[-1])
    set_up = facts.get("set_up", facts.get("first_step_at", done.started_at) - done.started_at)
    peak = facts.get("peak_bytes", done.peak_bytes)
    return Timing(facts["updates"], facts["stepping"], set_up, peak, facts.get("error"))


def _execute(
    command: Sequence[Any], threads: int, settings: Mapping[str, str], signal: Path | None = None
) -> _Finished:
    """Also notes when the file `signal` appears."""
    words = [str(word) for word in command]
    environment = {**os.environ, "OMP_NUM_THREADS": str(threads), **settings}
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started_at = time.time()
        child = subprocess.Popen(words, env=environment, stdout=output, stderr=errors)
        while signal and not signal.exists() and not _has_ended(child.pid):
            time.sleep(_POLL_SECONDS)
        signalled_at = time.time()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if child.returncode:
            raise SystemExit(f"{' '.join(words)} failed:\n{output.read()}{errors.read()}")
        return _Finished(output.read(), started_at, signalled_at, 1024 * usage.ru_maxrss)


def _has_ended(process: int) -> bool:
    return os.waitid(os.P_PID, process, os.WEXITED | os.WNOHANG | os.WNOWAIT) is not None
