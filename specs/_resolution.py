"""The warning of a mesh that is too coarse for its waves."""

from collections.abc import Callable

from sympy import false

from dscgen.spec import Spec, Value

FEWEST_CELLS = 6.5  # with 7, the modes of a cavity are still within 1%


def warn_of_short_waves(
    s: Spec, slowness: Callable[[Value], Value], unless: Callable[[Value], Value] = lambda _: false
) -> None:
    """Warn of too few cells per wavelength.

    Both functions take the frequency. `slowness` is one over the phase speed, and `unless` marks
    cells that have a warning of their own.
    """
    s.warn(
        lambda frequency, spacing: (
            ~unless(frequency) & (FEWEST_CELLS * spacing * frequency * slowness(frequency) > 1)
        ),
        "the mesh has only {:.2g} cells per wavelength at the highest frequency, so the result may "
        "be far off. Use 10 at the least, and 20 or more for accurate phases",
        value=lambda frequency, spacing: 1 / (spacing * frequency * slowness(frequency)),
        least=True,
    )
