"""Markdown on the standard output, and progress on the standard error."""

import sys
from collections.abc import Iterable, Sequence
from statistics import median


def figure(value: float | None) -> str:
    if value is None:
        return "not measured"
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def middle(values: Iterable[float]) -> float | None:
    listed = list(values)
    return median(listed) if listed else None


def with_range(values: Sequence[float]) -> str:
    spread = f" ({figure(min(values))} to {figure(max(values))})" if len(values) > 1 else ""
    return figure(middle(values)) + spread


def ratio(ours: float | None, theirs: float | None) -> str:
    return figure(ours / theirs) if ours and theirs else ""


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (headings, *rows)]
    lines.insert(1, "|---" * len(headings) + "|")
    print(f"\n### {title}\n", *lines, sep="\n", flush=True)


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
