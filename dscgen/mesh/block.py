"""Logically structured blocks of cells, which can be addressed by stride."""

from abc import ABC, abstractmethod
from math import prod
from typing import NamedTuple

from dscgen.support.arrays import Integers


class Block(ABC):
    """Cells that meet like those of a box of `shape`. Positions count with x running fastest."""

    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return prod(self.shape)

    def __repr__(self) -> str:
        return f"<Block of {' x '.join(map(str, self.shape))} cells>"

    @abstractmethod
    def cells(self, start: int = 0, stop: int | None = None) -> slice | Integers:
        """The mesh's numbers of the cells at these positions."""

    @abstractmethod
    def rotations(self, start: int = 0, stop: int | None = None) -> int | Integers:
        """The rotation that numbers each of them like the block, an int if all in it are alike."""


class Partition(NamedTuple):
    """Every cell is in one block or else in `loose`, where neighbours in space stand close."""

    blocks: tuple[Block, ...]
    loose: Integers
