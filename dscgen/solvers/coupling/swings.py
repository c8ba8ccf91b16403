"""Noticing parts that overcorrect each other, since each takes the other's outputs too late."""

import warnings
from collections import deque

from dscgen.solvers.coupling.wiring import Offers, Outlet, Wiring, qualified
from dscgen.solvers.krylov import inner, norm
from dscgen.support.arrays import Array
from dscgen.support.errors import DscgenWarning

_NOTICEABLE, _ROUND_OFF = 3e-2, 1e-9  # of an output's largest size so far
_WINDOW, _REVERSALS = 8, 4  # exchanges, and those among them at which a swing turns back


class _History:
    """What an outlet's offers have done of late. Sizes are Euclidean norms."""

    def __init__(self, values: Array) -> None:
        self._last, self._change, self._largest = values, 0 * values, 0.0
        self._turns: deque[float] = deque(maxlen=_WINDOW)

    def add(self, values: Array) -> None:
        """Note the next offer, and how far it takes back the last change."""
        change = values - self._last
        is_reversed = inner(change, self._change).real < 0
        self._turns.append(min(norm(change), norm(self._change)) if is_reversed else 0.0)
        self._last, self._change, self._largest = values, change, max(self._largest, norm(values))

    @property
    def swing(self) -> float:
        """The relative width of a swing that keeps up, or else 0."""
        turns = [turn for turn in self._turns if turn]
        return turns[-1] / self._largest if len(turns) >= _REVERSALS else 0.0


class SwingWatch:
    """Follows the outputs that come back to their part through others, and warns once."""

    def __init__(self, wiring: Wiring, offers: Offers) -> None:
        self._histories = {outlet: _History(offers[outlet]) for outlet in _in_loops(wiring)}

    def look(self, offers: Offers, time: float, interval: float) -> None:
        """Take note of what is offered at an exchange. All ranks call it."""
        histories = self._histories
        for outlet, history in histories.items():
            history.add(offers[outlet])
        # One part alone may chatter by itself, near the bound on its step or in round-off.
        swinging = {outlet.part for outlet, h in histories.items() if h.swing > _ROUND_OFF}
        widest = max(histories, key=lambda outlet: histories[outlet].swing, default=None)
        if widest and len(swinging) > 1 and histories[widest].swing > _NOTICEABLE:
            warnings.warn(
                f"by t = {time:.6g} s, {qualified(widest.part, widest.component)} swings back and "
                "forth between exchanges, which spoils the results. If the parts exchange a value "
                "and a flux, let the one whose flux follows the value less take that, or make "
                f"them one part. Otherwise exchange more often than every {interval:.3g} s.",
                DscgenWarning,
                stacklevel=5,
            )
            self._histories = {}


def _in_loops(wiring: Wiring) -> list[Outlet]:
    """List the outlets that feed another part, on which their own part depends in turn."""
    links = [(o, name) for name, feeds in wiring.feeds.items() for o in feeds.values()]
    links = [(o, name) for o, name in links if o.part in wiring.parts and o.part != name]
    reaches = {(outlet.part, name) for outlet, name in links}
    for _ in wiring.parts:
        reaches |= {(a, d) for a, b in reaches for c, d in reaches if b == c}
    return list(dict.fromkeys(o for o, name in links if (name, o.part) in reaches))
