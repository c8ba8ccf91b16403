"""Cell updates a second: beside the peers, and against the size of the mesh."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from timing import cases
from timing.report import figure, middle, progress, ratio, table, with_range
from timing.runs import Bench, Timing

_FEWEST_STEPS = 4
_MOST_STEPS = 50_000
_SMALL_EDGE = 32


class Peer(NamedTuple):
    """`guess` is a rate, which only sizes the first run."""

    name: str
    case: str
    label: str
    edge: int
    guess: float


class Row(NamedTuple):
    label: str
    case: Callable[[int, Path], str]
    edge: int
    guess: float
    peer: Peer


_CONSTANT = Peer("Devito", "constant", "constant 7-point", 256, 1000)
_VARIABLE = Peer("Devito", "variable", "variable 7-point", 160, 700)
_TENSOR = Peer("Devito", "tensor", "19-point tensor", 160, 220)
_UNIFORM = Peer("openEMS", "uniform", "uniform", 160, 250)
_GRADED = Peer("openEMS", "graded", "graded", 160, 180)
_OPEN = Peer("openEMS", "open", "open", 160, 55)

ROWS = {
    "heat-uniform": Row("heat, uniform, float64", cases.heat_uniform, 256, 2500, _CONSTANT),
    "heat-graded": Row("heat, graded, float64", cases.heat_graded, 160, 1600, _VARIABLE),
    "heat-warped": Row("heat, warped, float64", cases.heat_warped, 160, 260, _TENSOR),
    "heat-unstructured": Row(
        "heat, no blocks, float64", cases.heat_unstructured, 100, 120, _TENSOR
    ),
    "maxwell-vacuum": Row("maxwell, vacuum, float32", cases.maxwell_vacuum, 160, 900, _UNIFORM),
    "maxwell-warped": Row("maxwell, warped, float32", cases.maxwell_warped, 160, 500, _GRADED),
    "maxwell-open": Row(
        "maxwell, pml and a lossy block, float32", cases.maxwell_open, 160, 400, _OPEN
    ),
    "mimetic-warped": Row(
        "maxwell_mimetic, warped, float32", cases.mimetic_warped, 160, 250, _GRADED
    ),
}

_VARIED_EDGE = 96
_VARIATIONS = {
    "heat-uniform": {
        "two materials": cases.heat_two_materials,
        "graded box": cases.heat_graded,
        "k(T)": cases.heat_nonlinear,
        "melting": cases.heat_melting,
        "radiation at all walls": cases.heat_radiating,
        "the same with a mean of heat_flux": cases.heat_radiated_mean,
        "a mean over the mesh": cases.heat_mean,
        "a maximum over the mesh": cases.heat_maximum,
        "a mean of heat_flux over all walls": cases.heat_wall_mean,
        "a mean of q over the mesh": cases.heat_flux_mean,
        "a maximum of q over the mesh": cases.heat_flux_maximum,
        "a rod, 8 by 8 across": cases.heat_rod,
    },
    "heat-graded": {"a mean of q, graded": cases.heat_graded_flux_mean},
    "heat-warped": {
        "a mean of T, warped": cases.heat_warped_mean,
        "a mean of q, warped": cases.heat_warped_flux_mean,
    },
    "maxwell-vacuum": {
        "a dielectric block": cases.maxwell_block,
        "graded box": cases.maxwell_graded,
        "the same with maxwell_mimetic": cases.mimetic_graded,
        "a mean over one wall": cases.maxwell_wall_mean,
        "a mean of E over the mesh": cases.maxwell_mean,
        "a layer on one side": cases.maxwell_layer,
        "a guide, 8 by 8 across": cases.maxwell_rod,
    },
    "maxwell-warped": {"a mean of E, warped": cases.maxwell_warped_mean},
}


class Race:
    """Alternating runs. Each is sized from the one before to step for about `seconds`."""

    def __init__(self, bench: Bench, threads: int, seconds: float, largest: int) -> None:
        self._bench, self._threads, self._seconds, self.largest = bench, threads, seconds, largest
        self._timings: dict[Row | Peer, list[Timing]] = defaultdict(list)

    def edge(self, runner: Row | Peer) -> int:
        return min(runner.edge, self.largest)

    def __getitem__(self, runner: Row | Peer) -> list[Timing]:
        return self._timings[runner]

    def run(self, rows: Sequence[Row], rounds: int, with_peers: bool = True) -> None:
        """Makes the runs that are still missing. Rows with one peer share its runs."""
        for row in {row.label: row for row in rows if not self[row]}.values():
            self._ours(row, min(_SMALL_EDGE, self.edge(row)), 1)  # fills most of the cache
        for done in range(rounds):
            for runner in (each for row in rows for each in (row, row.peer)):
                is_wanted = isinstance(runner, Row) or (with_peers and self._bench.has(runner.name))
                if is_wanted and len(self[runner]) <= done:
                    self[runner].append(timing := self._next(runner))
                    name = runner.label if isinstance(runner, Row) else runner.name
                    facts = f"{figure(timing.rate)} M/s for {timing.stepping:.1f} s"
                    progress(f"{name}, {self.edge(runner)}^3: {facts}, after {timing.set_up:.1f} s")

    def _next(self, runner: Row | Peer) -> Timing:
        edge, rate = self.edge(runner), self[runner][-1].rate if self[runner] else runner.guess
        steps = min(_MOST_STEPS, max(_FEWEST_STEPS, round(1e6 * rate * self._seconds / edge**3)))
        if isinstance(runner, Row):
            return self._ours(runner, edge, steps)
        arguments = [runner.case, "--edge", edge, "--steps", steps, "--threads", self._threads]
        arguments += ["--tune"] * (runner.name == "Devito")
        return self._bench.peer(runner.name, arguments, self._threads)

    def _ours(self, row: Row, edge: int, steps: int) -> Timing:
        case = row.case(edge, self._bench.folder)
        return self._bench.dscgen(case, f"steps = {steps}", self._threads)


def ratios(race: Race, rows: Sequence[Row], rounds: int) -> None:
    race.run(rows, rounds)
    lines = []
    for row in rows:
        ours, theirs = ([timing.rate for timing in race[runner]] for runner in (row, row.peer))
        peer = f"{row.peer.name}, {row.peer.label}, {race.edge(row.peer)}^3"
        rates = [with_range(ours), peer, with_range(theirs), ratio(middle(ours), middle(theirs))]
        lines.append([f"{row.label}, {race.edge(row)}^3", *rates])
    headings = ["case", "dscgen", "peer", "its rate", "ratio"]
    table("Million cell updates a second: median and range", headings, lines)
    if any(row.peer.name == "openEMS" for row in rows):
        print("\nOn the same cubes, an FDTD step is 1.155 times as long as a condensed-node step.")


def variations(race: Race, rounds: int) -> None:
    """Prints the rates of cases that are one step away from the plainest."""
    lines = []
    for name, changes in _VARIATIONS.items():
        plain = ROWS[name]._replace(edge=_VARIED_EDGE)
        guess = plain.guess / 2
        rows = [plain, *(plain._replace(label=k, case=v, guess=guess) for k, v in changes.items())]
        race.run(rows, rounds, with_peers=False)
        rates = [middle(timing.rate for timing in race[row]) for row in rows]
        lines += [
            [r.label, figure(v), ratio(v, rates[0])] for r, v in zip(rows, rates, strict=True)
        ]
    title = f"Million cell updates a second on {min(_VARIED_EDGE, race.largest)}^3 cells"
    table(title, ["case", "rate", "of the plain case's"], lines)


def set_up(race: Race, rows: Sequence[Row], rounds: int) -> None:
    """Prints the time of the quickest run before and beside its stepping, and the peak memory."""
    race.run(rows, rounds)
    lines = []
    for row in rows:
        runs = race[row], race[row.peer]
        seconds = [figure(min((t.set_up for t in each), default=None)) for each in runs]
        rest = figure(min(timing.seconds - timing.stepping for timing in race[row]))
        peaks = [figure(middle(timing.peak_bytes / 1e6 for timing in each)) for each in runs]
        lines.append([f"{row.label}, {race.edge(row)}^3", rest, *seconds, *peaks])
    headings = ["case", "all but stepping, s", "set-up, s", "peer", "peak memory, MB", "peer"]
    table("Set-up with a warm cache, and memory", headings, lines)


def scaling(bench: Bench, rows: Sequence[Row], rounds: int, seconds: float, largest: int) -> None:
    edges = sorted({min(edge, largest) for edge in (32, 64, 128, 256)})
    lines = []
    for threads in (1, 2):
        race = Race(bench, threads, seconds, largest)
        doubles = 4 * edges[-1] ** 3
        bandwidth = middle(bench.bandwidth(doubles, threads) for _ in range(3))
        for row in rows:
            sized = [row._replace(edge=edge, guess=row.guess * threads / 2) for edge in edges]
            race.run(sized, rounds, with_peers=False)
            rates = [figure(middle(timing.rate for timing in race[each])) for each in sized]
            lines.append([row.label, threads, *rates, figure(bandwidth)])
    headings = ["case", "threads", *(f"{edge}^3" for edge in edges), "memory, GB/s"]
    table("Million cell updates a second against size", headings, sorted(lines))
