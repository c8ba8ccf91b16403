"""All that can be said of a model before any number is known."""

from typing import NamedTuple

from dscgen.derivation.maps.derive import has_link_lines
from dscgen.derivation.model.model import Model
from dscgen.ir.graph import variables
from dscgen.ir.store import cached, fingerprint
from dscgen.ir.terms import TIME_STEP
from dscgen.stability.certificates.certificate import Certificate, NoCertificate
from dscgen.stability.certificates.energy import energy_certificate
from dscgen.stability.certificates.passivity import passivity_certificate
from dscgen.stability.linear import Linearised, equations_of, linearised


class Analysis(NamedTuple):
    """The linearised equations, and a certificate for them if one was found."""

    linear: Linearised
    certificate: Certificate | None
    obstacle: str | None
    """Why no proof is possible, whatever the numbers."""
    holds_step: bool
    """Whether the equations change with the step."""


def analysis_of(model: Model, is_complex: bool = False) -> Analysis:
    """Analyse a model, or fetch the result from the cache. `linearised` explains `is_complex`."""
    declared = fingerprint((model.alpha, model.requirements, model.time_step))
    key = f"stability {model.name} {model.fingerprint} {declared} {is_complex}"
    return cached(key, lambda: _analyse(model, is_complex))


def _analyse(model: Model, is_complex: bool) -> Analysis:
    linear = linearised(model, is_complex)
    holds_step = TIME_STEP.value in variables(equations_of(linear.model))
    arguments = [lambda: passivity_certificate(linear.model, is_complex)]
    if not is_complex:
        position = 1 if has_link_lines(linear.model) or model.alpha else 0
        arguments.insert(position, lambda: energy_certificate(linear.model, linear.is_nonlinear))
    reasons = []
    for argument in arguments:
        try:
            return Analysis(linear, argument(), linear.loss, holds_step)
        except NoCertificate as reason:
            reasons.append(str(reason))
    return Analysis(linear, None, linear.loss or reasons[0], holds_step)
