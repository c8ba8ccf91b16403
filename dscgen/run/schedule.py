"""When a run stops to write, and how many steps it takes between looks at the clock."""

from dataclasses import dataclass, replace
from typing import Any

from dscgen.support.passes import WHOLE_PASSES

_CHUNK_SECONDS = 0.35  # Ctrl-C is answered within about this
_PASSES_SECONDS = 2.0  # the longest wait for the sake of whole passes
_CHUNK_VALUES = 1 << 19  # of probes, held at a time
_GROWTH = 16  # of a chunk over the last, whose timing may have been too short to trust
_CHECKS = 64  # of the step in a run: its bound moves little between two


def steps_within(duration: float, time_step: float) -> int:
    """How many whole steps fit. Round-off does not cost the last one."""
    return int(duration / time_step * (1 + 1e-12) + 1e-9)


@dataclass(frozen=True)
class OutputSchedule:
    """The end of a run and its intervals, in steps. Checkpoints are also written by the clock."""

    steps: int
    fields_every: int | None = None
    checkpoint_every: int | None = None
    check_every: int | None = None
    """Of the step against its bound."""
    probes_every: int = 1

    def next_stop(self, step: int) -> int:
        """Returns the first later step at which anything is due."""
        periods = filter(None, (self.fields_every, self.checkpoint_every, self.check_every))
        return min([self.steps, *(step - step % period + period for period in periods)])

    def probes_due(self, steps: Any) -> Any:
        """Returns which of these steps get a row of the probes."""
        return (steps == self.steps) | (steps % self.probes_every == 0)

    def fields_due(self, step: int) -> bool:
        """Returns whether the fields are saved at this step."""
        return step == self.steps or _divides(self.fields_every, step)

    def checkpoint_due(self, step: int) -> bool:
        """Returns whether a checkpoint is written at this step."""
        return step == self.steps or _divides(self.checkpoint_every, step)

    def check_due(self, step: int) -> bool:
        """Returns whether the step's length is checked at this step."""
        return step == self.steps or _divides(self.check_every, step)

    def with_checks(self) -> "OutputSchedule":
        """Returns the schedule with such checks spread over the run."""
        return replace(
            self, check_every=WHOLE_PASSES * max(1, self.steps // (_CHECKS * WHOLE_PASSES))
        )


def _divides(period: int | None, step: int) -> bool:
    return period is not None and step % period == 0


class Pace:
    """The length of the next chunk of steps: short enough to answer Ctrl-C, long enough to tile."""

    def __init__(self, columns: int) -> None:
        self.steps = WHOLE_PASSES
        self._most = max(WHOLE_PASSES, _CHUNK_VALUES // (1 + columns))

    def observe(self, steps: int, seconds: float) -> None:
        """Learns from how long a chunk took."""
        if steps < self.steps and seconds < _CHUNK_SECONDS:
            return  # cut short by a stop, so it says little
        rate = steps / max(seconds, 1e-9)
        if rate * _PASSES_SECONDS < WHOLE_PASSES:
            self.steps = max(1, int(rate * _PASSES_SECONDS))
        else:
            wanted = min(rate * _CHUNK_SECONDS, _GROWTH * self.steps, self._most)
            self.steps = WHOLE_PASSES * max(1, round(wanted / WHOLE_PASSES))
