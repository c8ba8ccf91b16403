"""The geometry of a cell and its faces, as symbols."""

from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr
from sympy import ImmutableMatrix as Matrix

from dscgen.ir.variables import Role, Var
from dscgen.spec.declarations import AXES, AXISYMMETRIC
from dscgen.spec.operators import Across, Value, each
from dscgen.spec.symbols import BuiltIn, Symbols
from dscgen.support.cell import tangents

_ON_AXIS = sympy.Rational(1, 10**9)  # of its cell's radius: a face there keeps a regular equation


class Cell:
    """A hexahedron, or a quadrilateral: of unit depth, or revolved about the y axis."""

    def __init__(self, dimension: int, symbols: Symbols) -> None:
        self._symbols = symbols
        self._named: dict[str, Value] = {}
        self.dimension = dimension
        self.faces = tuple(Face(self, index) for index in range(2 * dimension))
        self.centre = self._vector("centre")
        """The node: the mean of the corners."""
        self.B = Matrix.vstack(*(self._vector("B", axis).T for axis in range(dimension)))
        """Row `m` is the node vector from the centre of face `2m` to that of `2m + 1`."""

    @cached_property
    def det_B(self) -> Expr:
        """The determinant of `B`, which is the volume of a parallelepiped."""
        return self._name("det_B", self.B.det(method="laplace"))

    @cached_property
    def B_inverse(self) -> Matrix:
        """The inverse of `B`. It takes differences along the node vectors to the gradient."""
        return self._name("B_inverse", self.B.adjugate(method="laplace") / self.det_B)

    @cached_property
    def volume(self) -> Expr:
        """The exact volume. In a twisted cell it differs from `det_B`."""
        pyramids = (f.sign * f.vector.dot(self.B[f.axis, :]) / f.depth for f in self.faces)
        return self._name("V", self.depth * sum(pyramids) / (2 * self.dimension))

    @cached_property
    def depth(self) -> Expr:
        """1, or if the mesh is revolved the way of the centroid. It is a factor of `volume`."""
        if self.dimension == 3:
            return sympy.S.One
        first, second, twist = self.B[0, :], self.B[1, :], self._vector("twist", 0, 1).T
        moment = first[0] * first.col_join(twist).det() + second[0] * twist.col_join(second).det()
        return self._revolved("depth", self.centre[0] + moment / (12 * self.det_B))

    def _revolved(self, name: str, radius: Expr) -> Expr:
        symbol = self._name(name, 1)
        self._symbols.variants[symbol] = (AXISYMMETRIC, 2 * sympy.pi * radius)
        return symbol

    def _vector(self, name: str, *axes: int) -> Matrix:
        def coordinate(k: int) -> Expr:
            label = f"{name}{''.join(map(str, axes))}_{AXES[k]}"
            return self._symbols.variable(label, Var(Role.GEOMETRY, name, (*axes, k)), BuiltIn)

        return Matrix([coordinate(k) for k in range(self.dimension)])

    def _name(self, name: str, value: Value) -> Value:
        if name not in self._named:
            self._named[name] = self._symbols.name(name, value, BuiltIn)
        return self._named[name]


@dataclass(frozen=True)
class Face:
    """A face of the cell, or of its neighbour. It indexes matrices by its number."""

    _cell: Cell
    index: int
    is_neighbours: bool = False

    def __index__(self) -> int:
        return self.index

    @property
    def axis(self) -> int:
        """The local axis that crosses the face."""
        return self.index // 2

    @property
    def sign(self) -> int:
        """-1 at the low end of its axis and 1 at the high end."""
        return 1 if self.index % 2 else -1

    @property
    def tangents(self) -> list[int]:
        """The local axes that run along the face, ascending."""
        return tangents(self._cell.dimension, self.index)

    @property
    def opposite(self) -> "Face":
        """The face across the cell."""
        return Face(self._cell, self.index ^ 1, self.is_neighbours)

    @property
    def across(self) -> "Face":
        """The same face as a face of the neighbour, whose axes run like this cell's."""
        return Face(self._cell, self.index ^ 1, not self.is_neighbours)

    def of(self, value: Value) -> Value:
        """Return a value as it is in the cell that this face belongs to.

        Args:
            value: A scalar or matrix in the fields, parameters and geometry of a cell.
        """
        return each(Across, value) if self.is_neighbours else value

    @property
    def outward(self) -> Matrix:
        """The outward unit vector in local axes."""
        return Matrix([self.sign * (axis == self.axis) for axis in range(self._cell.dimension)])

    def tangential(self, vector: Matrix) -> Matrix:
        """Return a vector without its component along the face's axis.

        Args:
            vector: In local axes.
        """
        return Matrix([0 if axis == self.axis else entry for axis, entry in enumerate(vector)])

    @property
    def centre(self) -> Matrix:
        """The mean of the face's corners."""
        return self.of(self._cell.centre + self.sign * self._cell.B[self.axis, :].T / 2)

    @property
    def edges(self) -> Matrix:
        """Row `m` is the mean edge along local axis `m`; the row of the face's own axis is 0."""
        rows = [self._edge(axis).T for axis in range(self._cell.dimension)]
        return self.of(Matrix.vstack(*rows))

    @property
    def depth(self) -> Expr:
        """1, or if the mesh is revolved the way of the centre. It is a factor of `vector`."""
        cell = self._cell
        if cell.dimension == 3:
            return sympy.S.One
        radius = cell.faces[self.index].centre[0]
        floor = sympy.Max(radius, _ON_AXIS * cell.centre[0], evaluate=False)
        return self.of(cell._revolved(f"depth{self.index}", floor))

    @property
    def vector(self) -> Matrix:
        """The outward cross product of the mean edges, which is as long as the face's area."""
        if self._cell.dimension == 2:
            x, y = self._edge(1 - self.axis)
            product = Matrix([y, -x]) * (-1) ** self.axis * self._cell.faces[self.index].depth
        else:
            product = self._edge((self.axis + 1) % 3).cross(self._edge((self.axis + 2) % 3))
        return self.of(self._cell._name(f"f{self.index}", self.sign * product))

    @property
    def area(self) -> Expr:
        """The length of `vector`."""
        vector = self._cell.faces[self.index].vector
        return self.of(self._cell._name(f"A{self.index}", sympy.sqrt(vector.dot(vector))))

    @property
    def normal(self) -> Matrix:
        """The outward unit normal, as a Cartesian vector."""
        return self.vector / self.area

    def _edge(self, axis: int) -> Matrix:
        cell = self._cell
        if axis == self.axis:
            return Matrix.zeros(cell.dimension, 1)
        twist = cell._vector("twist", *sorted((axis, self.axis)))
        return cell._name(f"e{self.index}{axis}", cell.B[axis, :].T + self.sign * twist / 2)
