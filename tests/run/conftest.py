import pytest

CASE = """
scheme = "{scheme}"
precision = "{precision}"

[mesh]
cells = {cells}
size = [1.0, 1.0]
map = ["x + {bend}*sin(2*pi*x)*sin(2*pi*y)", "y"]

[time]
{time}

[[material]]
conductivity = {conductivity}
heat_capacity = 1.0

[initial]
T = {initial}

[[boundary]]
region = "xmin"
kind = "temperature"
value = {wall}

[[probe]]
name = '{probe}'
field = "T"
at = {at}

[output]
{output}
"""
DEFAULTS = {
    "scheme": "heat",
    "precision": "float64",
    "cells": [12, 10],
    "bend": 0.03,
    "time": "steps = 50",
    "conductivity": 1.0,
    "initial": 0.0,
    "wall": '"1 + sin(3*t)"',
    "probe": "middle",
    "at": [0.5, 0.5],
    "output": "",
}


@pytest.fixture
def case(tmp_path):
    """Writes a small case of heat conduction, with changes, and gives its path."""

    def write(**changes):
        path = tmp_path / "case.toml"
        path.write_text(CASE.format(**DEFAULTS | changes), encoding="utf-8")
        return path

    return write


@pytest.fixture
def contents():
    """Gives the bytes of each file in a directory."""

    def read(directory, without=()):
        paths = (path for path in directory.rglob("*") if path.is_file())
        return {path.name: path.read_bytes() for path in paths if path.name not in without}

    return read
