"""The old R and its correction D, as sympy equations."""

from dataclasses import replace
from functools import cached_property
from os import PathLike

from dscgen.derivation.deflection.rules import deflected_rules
from dscgen.derivation.display.derivation import Derivation, derive
from dscgen.derivation.display.maps import Map
from dscgen.derivation.display.substitution import SpecialCase
from dscgen.derivation.maps.cycle import Form
from dscgen.derivation.maps.scattering import incident
from dscgen.derivation.maps.start import all_channels
from dscgen.derivation.model.lower import lower
from dscgen.derivation.model.model import Model
from dscgen.ir.variables import Var
from dscgen.spec.loading import load_scheme
from dscgen.spec.schemes import Scheme, definition_of
from dscgen.support.errors import InputError

Source = Scheme | str | PathLike[str]


def is_deflected(scheme: Source, dimension: int) -> bool:
    """Return whether a scheme adds a term to a node equation of its base, and no channel."""
    scheme = load_scheme(scheme)
    if scheme.base is None:
        return False
    old, new = definition_of(scheme.base, dimension), definition_of(scheme, dimension)
    return len(new.deflections) > len(old.deflections) and new.channels == old.channels


def derive_deflection(
    scheme: Source, dimension: int | None = None, form: str | None = None
) -> "Deflection":
    """Derive a scheme's R as that of the scheme it extends plus a correction D.

    Args:
        scheme: An extension. Of stacked ones, the first is the base.
        dimension: As for `derive`.
        form: As for `derive`.

    Raises:
        InputError: If the scheme extends no other, or adds a field with ports.

    Examples:
        >>> derive_deflection("tlm_stub").base
        'tlm_shunt'
    """
    scheme = load_scheme(scheme)
    if scheme.base is None:
        raise InputError(
            f"the scheme {scheme.name!r} extends no other, so it is no deflection. "
            "Write one with @scheme(extends=...) and s.deflect."
        )
    whole = derive(scheme, dimension, form)
    return Deflection.between(lower(scheme.base, whole.dimension), whole)


class Deflection(Derivation):
    """`R` is the reflection of the scheme named `base`, and `D` what is added to its results."""

    def __init__(
        self,
        old: Model,
        form: str,
        case: SpecialCase,
        name: str,
        first: Var,
        abbreviates: bool = True,
    ) -> None:
        super().__init__(old, form, case, abbreviates)
        self.base, self.scheme, self._first = old.name, name, first

    @classmethod
    def between(cls, old: Model, whole: Derivation) -> "Deflection":
        """Split the maps of an extension, given the model of its base."""
        rules, first = deflected_rules(old, whole._model, whole.form)
        return cls(old, whole.form, replace(whole._case, rules=rules), whole.scheme, first)

    @cached_property
    def R(self) -> Map:
        """The reflection of the base."""
        return self._part(slice(None, self._border))

    @cached_property
    def D(self) -> Map:
        """The correction. It reads R's inputs, the node values that R gives, and its own memory."""
        return self._part(slice(self._border, None))

    @property
    def _border(self) -> int:
        return list(self._case.rules.reflection).index(self._first)

    def _part(self, chosen: slice) -> Map:
        channels = all_channels(self._model)
        inputs = map(incident, channels) if self.form == Form.SCATTERING else channels
        rules = list(self._case.rules.reflection.items())
        return Map(dict(rules[chosen]), inputs, self._translation)

    def _of(self, case: SpecialCase, abbreviates: bool = True) -> "Deflection":
        abbreviates &= self._abbreviates
        return Deflection(self._model, self.form, case, self.scheme, self._first, abbreviates)

    def _heading(self) -> list[str]:
        return [
            f"{self.scheme} as a deflection of {self.base}: its reflection is R + D.",
            "D.x is what is added to the value x of R. Each map has its own memory.",
        ]

    def _details(self) -> list[str]:
        return [f"Reflection R of {self.base}", "Start"]

    def _maps(self) -> dict[str, Map]:
        return {f"Reflection R of {self.base}": self.R, "Correction D": self.D, "Start": self.start}
