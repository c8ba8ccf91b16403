"""All that can be said of a model before any number is known."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

from dscgen.derivation.maps.derive import has_link_lines
from dscgen.derivation.model.model import Model, Relation
from dscgen.ir.graph import replacing, variables
from dscgen.ir.store import cached, fingerprint
from dscgen.ir.terms import TIME_STEP, ZERO
from dscgen.ir.variables import Role
from dscgen.stability.certificates.certificate import Certificate, NoCertificate
from dscgen.stability.linear import Linearised, equations_of, linearised


class Analysis:
    """The linearised equations, and a certificate for them. Each is derived once, and cached.

    Args:
        model: The equations.
        is_complex: As for `linearised`.
        zeros: Parameters to leave out, such as those of a layer.
    """

    def __init__(self, model: Model, is_complex: bool = False, zeros: Collection[str] = ()) -> None:
        self._model, self._is_complex, self._zeros = model, is_complex, zeros
        stated = fingerprint((model.alpha, model.requirements, model.time_step, model.step_limits))
        self._key = f"{model.name} {model.fingerprint} {stated} {is_complex} {sorted(zeros)}"

    @cached_property
    def linear(self) -> Linearised:
        """The equations that a disturbance obeys."""
        return cached(f"linearised {self._key}", self._linearise)

    @cached_property
    def holds_step(self) -> bool:
        """Whether the equations change with the step."""
        return TIME_STEP.value in variables(equations_of(self.linear.model))

    @property
    def certificate(self) -> Certificate | None:
        """The conditions that would prove the linear equations stable, if any are known."""
        return None if isinstance(self._found, str) else self._found

    @property
    def obstacle(self) -> str | None:
        """Why no proof is possible, whatever the numbers."""
        return self.linear.loss or (self._found if isinstance(self._found, str) else None)

    @cached_property
    def _found(self) -> Certificate | str:
        return cached(f"certificate {self._key}", self._certify)

    def _linearise(self) -> Linearised:
        linear = linearised(self._model, self._is_complex)
        drop = replacing(
            lambda v: ZERO if v.role == Role.PARAMETER and v.name in self._zeros else None
        )

        def dropped(relations: tuple[Relation, ...]) -> tuple[Relation, ...]:
            return tuple(relation._replace(term=drop(relation.term)) for relation in relations)

        if not self._zeros:
            return linear
        return linear._replace(model=replace(linear.model, node=dropped(linear.model.node)))

    def _certify(self) -> Certificate | str:
        from dscgen.stability.certificates.energy import energy_certificate
        from dscgen.stability.certificates.passivity import passivity_certificate

        model = self.linear.model
        arguments = [lambda: passivity_certificate(model, self._is_complex)]
        if not self._is_complex:
            position = 1 if has_link_lines(model) or model.alpha else 0
            arguments.insert(position, lambda: energy_certificate(model, self.linear.is_nonlinear))
        reasons = []
        for argument in arguments:
            try:
                return argument()
            except NoCertificate as reason:
                reasons.append(str(reason))
        return reasons[0]
