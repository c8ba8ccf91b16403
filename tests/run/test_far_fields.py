"""Far fields of runs in time, against a pulsating sphere's."""

import numpy as np
import pytest

from dscgen.run.driver import run_case
from dscgen.support.errors import DscgenWarning, InputError

MONOPOLE = """
scheme = "acoustics"
mesh = {{ cells = [18, 18, 18], size = [0.9, 0.9, 0.9] }}
time = {{ end = {end} }}
boundary = [{{ where = true, kind = "matched" }}]
far_field = [{{ frequency = 1 }}]
output = {{ fields = [] }}
material = [
    {{ density = 1, sound_speed = 1 }},
    {{ where = "max(abs(x - 0.45), abs(y - 0.45), abs(z - 0.45)) < 0.05", injection = "{signal}" }},
]
"""
PULSE = "1000 * exp(-(4*(t - 1))^2)"


@pytest.fixture
def run(tmp_path):
    def run(signal, end, **options):
        (tmp_path / "case.toml").write_text(MONOPOLE.format(signal=signal, end=end))
        return run_case(tmp_path / "case.toml", tmp_path / "out", threads=1, **options).summary

    return run


def test_a_pulse_gives_the_power_of_a_steady_source_of_its_peak_also_when_resumed(run):
    with pytest.warns(DscgenWarning, match="not died away"):
        run(PULSE, 1.5)
    summary = run(PULSE, 6, resume=True)
    assert summary["radiated_power"] == pytest.approx((2 * np.pi) ** 2 / (8 * np.pi), rel=0.04)
    assert summary["directivity"] == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    ("signal", "message"),
    [("1", "depends on t"), ("exp(-(t - 4)^2)", "next to nothing at 1 Hz")],
)
def test_a_source_without_that_frequency_is_refused(run, signal, message):
    with pytest.raises(InputError, match=message):
        run(signal, 8)
