"""The shipped wave cases."""

import numpy as np
import pytest
from physics.wave_tools import record, resonance
from pytest import approx

from dscgen.run.case.read import read_case
from dscgen.support.resources import shipped


def run(name):
    case = read_case(shipped("examples") / name)
    return record(case.problem, case.time.end)


@pytest.mark.slow
def test_the_loaded_cavity_rings_as_its_heading_says():
    times, signal = run("cavity.toml")
    frequency, decay = resonance(times[times > 2e-9], signal[times > 2e-9], 1.94e9)
    assert frequency == approx(1.94e9, abs=0.005e9)
    assert 0 < decay < np.pi * frequency * 0.02  # only part of the field is in the post


@pytest.mark.slow
def test_the_horn_spreads_the_pulse_over_its_growing_width():
    times, throat, bell = run("horn.toml")
    direct = np.linalg.norm(bell[times < 4.1e-3]) / np.linalg.norm(throat[times < 2.06e-3])
    assert direct == approx(np.exp(-1.6 * 0.7 / 2), rel=0.1)
