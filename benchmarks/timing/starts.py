"""Seconds from the start of a process to the end of its first step, on a small mesh."""

from collections import defaultdict

from timing.cases import small_cases
from timing.report import figure, middle, progress, ratio, table
from timing.runs import Bench

_EDGE = 16
_CACHES = ("cold", "warm")
_SCHEMES_PER_PEER_RUN = 3


def starts(bench: Bench, rounds: int, threads: int) -> None:
    cases = small_cases(_EDGE)
    seconds: dict[tuple[str, str], list[float]] = defaultdict(list)
    for number, name in enumerate(list(cases) * rounds):
        cache = f"start-{number}"
        for state in _CACHES:
            timing = bench.dscgen(cases[name], "steps = 1", threads, cache=cache)
            seconds[name, state].append(timing.set_up + timing.stepping)
            progress(f"{name}, {state}: {seconds[name, state][-1]:.2f} s")
        if bench.has("Devito") and number % _SCHEMES_PER_PEER_RUN == 0:
            arguments = ["constant", "--edge", _EDGE, "--steps", 1, "--threads", threads]
            for state in _CACHES:
                seconds["Devito", state].append(
                    bench.peer("Devito", arguments, threads, cache).set_up
                )
    lines = []
    for name in ("Devito", *cases):
        lines.append([name])
        for state in _CACHES:
            ours, theirs = middle(seconds[name, state]), middle(seconds["Devito", state])
            lines[-1] += [figure(ours), ratio(ours, theirs)]
    headings = ["scheme", "cold cache", "times Devito's", "warm cache", "times Devito's"]
    table(f"Seconds to the first step, {_EDGE} cells to an edge", headings, lines)
