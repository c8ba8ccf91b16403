"""A linear axis: where values lie along it, and its ticks."""

import math
from typing import Any, NamedTuple

import numpy as np

from dscgen.support.arrays import Floats

_PLAIN = range(-3, 5)  # powers of ten that are written out


class Axis(NamedTuple):
    """Takes `low` to the pixel `start` and `high` to `stop`."""

    low: float
    high: float
    start: float
    stop: float

    @staticmethod
    def around(values: Floats, margin: float, start: float, stop: float) -> "Axis":
        """Returns one that holds the finite values, with a share of their range to spare."""
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        spare, size = margin * (high - low), max(-low, high)
        if high - low <= 1e-12 * size + 1e-290:  # round-off is not a pattern
            spare = 0.05 * size if size > 1e-270 else 0.05
        return Axis(low - spare, high + spare, start, stop)

    def __call__(self, values: Any) -> Any:
        share = (values - self.low) / (self.high - self.low)
        return self.start + share * (self.stop - self.start)

    def ticks(self, spacing: float) -> tuple[list[tuple[int, str]], str]:
        """Returns pixels with their labels, about so far apart, and any factor that those omit."""
        rough = (self.high - self.low) / max(2.5, abs(self.stop - self.start) / spacing)
        if not 1e-300 < rough < math.inf:
            return [], ""
        power = math.floor(math.log10(rough))
        digit = next(digit for digit in (1, 2, 5, 10) if digit * 10.0**power >= rough * (1 - 1e-9))
        step, power = digit * 10.0**power, power + (digit == 10)
        size = math.floor(math.log10(max(-self.low, self.high)))
        omitted = 0 if size in _PLAIN else 3 * (size // 3)
        counts = range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)
        decimals = max(0, omitted - power)
        ticks = [
            (round(self(count * step)), f"{count * step / 10.0**omitted:.{decimals}f}")
            for count in counts
        ]
        return ticks, f"1e{omitted}" if omitted else ""
