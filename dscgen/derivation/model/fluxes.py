"""Telling the fields whose ports hold a flux from those whose ports hold their value."""

from dscgen.ir.linear import Span, linear_form
from dscgen.ir.rotation import sharing_a_face
from dscgen.ir.terms import leaf
from dscgen.spec.schemes import Scheme, definition_of, derived_from


def flux_fields(scheme: Scheme, dimension: int) -> frozenset[str]:
    """Return the fields whose two ports at a face add up to zero by the port equations.

    Such a port holds what leaves its cell, and says nothing of the field's value at the face.

    Examples:
        >>> from dscgen.spec import load_scheme
        >>> flux_fields(load_scheme("heat"), 2)
        frozenset()
    """

    def found() -> frozenset[str]:
        from dscgen.derivation.model.lower import port_equations  # late, since it imports sympy

        definition, span = definition_of(scheme, dimension), Span()
        for relation in port_equations(definition):
            span.add(relation.term, linear_form(sharing_a_face(dimension)(relation.term)))
        return frozenset(
            name
            for channel in definition.channels
            if (name := channel.name.partition(".")[0]) in definition.wall_outputs
            and span.holds(linear_form(leaf(channel) + leaf(channel._replace(side=1))))
        )

    return derived_from(scheme, f"flux fields {dimension}", found)
