import pytest

from dscgen import Diverged, DscgenWarning, run_case
from dscgen.run.step_control import StepWatch

HEATED = """
scheme = "heat_hein"
mesh = {{ cells = [10, 3], size = [1.0, 0.3] }}
material = [{{ conductivity = "1 + T/5", heat_capacity = 1 }}]
boundary = [
    {{ region = "xmin", kind = "flux", value = {flux} }},
    {{ region = "xmax", kind = "temperature", value = 0 }},
]
probe = [{{ name = "near", field = "T", at = [0.05, 0.15] }}]
time = {{ {time} }}
"""

EXPLODING = """
scheme = "reaction_diffusion"
mesh = { cells = [4, 4], size = [1.0, 1.0] }
material = [{ diffusivity = 1, rate = 1 }]
initial = { u = -1 }
time = { end = 2 }
"""


def run(text, tmp_path):
    (tmp_path / "case.toml").write_text(text)
    return run_case(tmp_path / "case.toml", tmp_path / "out")


@pytest.mark.slow
@pytest.mark.parametrize("flux", ["400", '"400 * (t > 1)"'])
def test_a_default_step_that_the_fields_outrun_is_replaced(flux, tmp_path):
    with pytest.warns(DscgenWarning, match="starts again"):
        result = run(HEATED.format(flux=flux, time="end = 3"), tmp_path)
    steady = 5 * ((1 + 0.4 * 400 * 0.95) ** 0.5 - 1)  # where T + T^2 / 10 = 400 (1 - x)
    assert result.last_row()["near"] == pytest.approx(steady, rel=5e-3)
    summary = result.summary
    assert (summary["status"], summary["time"]) == ("finished", pytest.approx(3))
    assert 0.2 < summary["time_step"] / (0.01 / 4 / (1 + steady / 5)) < 1
    assert len((tmp_path / "out/probes.csv").read_text().splitlines()) == summary["steps"] + 2


@pytest.mark.slow
def test_a_given_step_is_kept_and_warned_of(tmp_path):
    with pytest.warns(DscgenWarning, match="allows a step of only"):
        result = run(HEATED.format(flux=40, time="end = 3, step = 0.001"), tmp_path)
    assert result.summary["time_step"] == 0.001


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dscgen.DscgenWarning")
def test_equations_that_blow_up_by_themselves_still_stop(tmp_path):
    # The closed form does so at log 2.
    with pytest.raises(Diverged, match=r"t = 0\.[67]\d* s.*themselves blow up"):
        run(EXPLODING, tmp_path)


SOFTENING = """
scheme = "heat_hein"
mesh = { cells = [10, 10], size = [1, 1] }
time = { end = 10, method = "explicit" }
initial = { T = 300 }
material = [{ conductivity = "T/300", heat_capacity = 1, power = "100*(1 + x*y)" }]
probe = [{ name = "T", field = "T", at = [0.5, 0.5] }]
output = { checkpoint_every = 8 }
"""


@pytest.mark.slow
def test_a_resumed_run_shortens_its_step_as_the_unbroken_one_does(tmp_path, monkeypatch):
    case, whole, cut = tmp_path / "case.toml", tmp_path / "whole", tmp_path / "cut"
    case.write_text(SOFTENING.replace("checkpoint_every = 8", ""))
    with pytest.warns(DscgenWarning, match="starts again"):
        assert run_case(case, whole).last_row()["T"] == pytest.approx(1550, rel=1e-3)

    def stop(*_):
        raise KeyboardInterrupt

    (early := tmp_path / "early.toml").write_text(SOFTENING)
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(StepWatch, "check", stop)
        run_case(early, cut)
    assert (cut / "checkpoint.h5").exists()
    with pytest.warns(DscgenWarning, match="starts again"):
        run_case(case, cut, resume=True)
    assert (cut / "probes.csv").read_bytes() == (whole / "probes.csv").read_bytes()
