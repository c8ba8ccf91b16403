"""The tables with which a kernel for C programs fills in the cells behind its layers."""

from typing import NamedTuple

from dscgen.codegen.standalone.names import CNames, identifier_of
from dscgen.spec.declarations import LAYER_COUNT, LAYER_DEPTH, Declarations


class Product(NamedTuple):
    """A hidden parameter: the powers of which it is the product, and where it is stored."""

    kind: int
    first: str
    is_vector: bool
    of_depth: float
    of_argument: list[float]


class LayerTables(NamedTuple):
    """`thickness` and `outputs` have an entry for each kind of wall, and -1 stands for none."""

    inputs: list[Product]
    thickness: list[int]
    """The number of the argument that gives it."""
    outputs: list[list[int]]
    """For each wall output, the output in the cell behind that takes its place."""


def layer_tables(declared: Declarations, names: CNames) -> LayerTables | None:
    """Describe the layers among the scheme's kinds, if it has any."""
    tables = LayerTables([], [], [])
    in_cells = {(member.name, member.is_imaginary): i for i, member in enumerate(names.outputs)}
    for number, kind in enumerate(names.kinds.values()):
        layer = declared.layers.get(kind)
        own = {m.name: i for i, m in enumerate(names.arguments) if layer and m.kind == number}
        taken = layer.wall_outputs if layer else {}
        tables.thickness.append(own.get(LAYER_COUNT, -1))
        tables.outputs.append(
            [in_cells.get((taken.get(m.name, ""), m.is_imaginary), -1) for m in names.wall_outputs]
            or [-1]
        )
        for each in layer.inputs.values() if layer else ():
            powers, first = dict(each.factors), each.quantity.components(declared.dimension)[0]
            tables.inputs.append(
                Product(
                    number,
                    identifier_of(names.hidden, first),
                    each.quantity.shape == "vector",
                    powers.get(LAYER_DEPTH, 0.0),
                    [powers.get(m.name, 0.0) * (m.kind == number) for m in names.arguments],
                )
            )
    return tables if declared.layers.keys() & declared.boundaries.keys() else None
