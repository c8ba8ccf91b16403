"""Telling a run's own checkpoint from that of another scheme, mesh or case."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from dscgen.case import Case
from dscgen.problem import Problem


def identify(case: Case, state_key: str) -> dict[str, str]:
    """Digests of values, not of the case's text, so that comments and layout may change."""
    problem = case.problem
    chunks, sampler = list(problem.mesh.chunks()), problem.sampler
    walls = (
        {wall.kind: wall.faces, **wall.values, "laws": wall.laws_key} for wall in problem.walls
    )
    return {
        "scheme": problem.scheme.name,
        "mesh": problem.mesh.fingerprint(),
        "precision": case.precision,
        "step": "automatic" if case.time.step is None else repr(case.time.step),
        "materials": _digest(_materials(problem)),
        "boundaries": _digest(walls),
        "initial values": _digest(map(problem.initial_values, chunks)),
        "probes": _digest([{"cells": sampler.cells, "faces": sampler.faces, "": _mix(sampler)}]),
        "equations or form": state_key,
    }


def _materials(problem: Problem) -> Iterator[Mapping[str, Any]]:
    yield {"laws": problem.laws_key}
    yield from map(problem.cell_values, problem.mesh.chunks())


def _mix(sampler: Any) -> list[str]:
    """What the probes make of fixed samples, which shows their weights."""
    shapes = (
        (len(sampler.cell_components), len(sampler.cells)),
        (len(sampler.face_components), len(sampler.faces)),
    )
    samples = [2 + np.cos(np.arange(rows * count)).reshape(rows, count) for rows, count in shapes]
    mixed = [f"{value:.9g}" for value in sampler.combine(*samples).tolist()]
    return [*sampler.columns, *sampler.cell_components, *sampler.face_components, *mixed]


def _digest(tables: Iterable[Mapping[str, Any]]) -> str:
    digest = hashlib.sha256()
    for table in tables:
        for name, value in sorted(table.items()):
            digest.update(repr(name).encode())
            is_array = isinstance(value, np.ndarray)
            digest.update(np.ascontiguousarray(value).data if is_array else str(value).encode())
    return digest.hexdigest()[:32]
