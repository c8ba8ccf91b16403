"""Sparse matrices that are applied many times: in C and on threads, if they are large and real."""

from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dscgen.codegen.emit.render import render
from dscgen.codegen.jit.library import Library, load_library
from dscgen.codegen.jit.toolchain import BuildError
from dscgen.ir.store import cached
from dscgen.mesh.base import slices
from dscgen.solvers.system import Matrix
from dscgen.support.arrays import Array
from dscgen.support.launch import launch
from dscgen.support.threads import available_threads, threaded_map

_COMPILED = 50_000  # entries; fewer take less time than a call and a thread's waking
_BANDS_PER_PART, _MOST_PARTS = 8, 16  # of a sweep, whose seams change its order


class SparseOperator:
    """A matrix with `@` and Gauss-Seidel sweeps."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix

    def __matmul__(self, vector: Array) -> Array:
        return self.matrix @ vector

    def sweep(self, x: Array, right: Array, forward: bool) -> None:
        """Improves a solution in place."""
        from pyamg.amg_core import gauss_seidel
        from pyamg.relaxation.relaxation import block_gauss_seidel

        if (matrix := self.matrix).format == "csr":
            rows = (0, len(x), 1) if forward else (len(x) - 1, -1, -1)
            gauss_seidel(matrix.indptr, matrix.indices, matrix.data, x, right, *rows)
        else:
            block_gauss_seidel(matrix, x, right, sweep="symmetric", blocksize=matrix.blocksize[0])


def operator_of(matrix: Matrix) -> SparseOperator:
    """Returns the quickest form of a matrix. None needs a compiler."""
    library = _library_for(matrix)
    return _Compiled(matrix, library) if library else SparseOperator(matrix)


def moduli(matrix: Matrix) -> Matrix:
    """As `abs`, which would sort the entries first."""
    return sparse.csr_array((abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def matmul(left: Matrix, right: Matrix) -> Matrix:
    """Returns the product of two matrices, in one pass where SciPy takes two, and on threads."""
    if not (library := _library_for(left, right)):
        return left @ right
    ffi, (rows, _), (_, width) = library.ffi, left.shape, right.shape
    a, b = _Compiled(left, library), _Compiled(right, library)
    lengths, reach = np.zeros(rows + 1, np.int32), np.diff(right.indptr)

    def multiplied(part: slice) -> tuple[Array, Array]:
        most = reach.take(left.indices[left.indptr[part.start] : left.indptr[part.stop]]).sum() + 1
        columns, entries = np.empty(most, np.int32), np.empty(most)
        integers = (np.full(width, -1, np.int32), lengths[1:], columns)
        count = library.lib.dsc_multiply(
            *(a.struct, b.struct, part.start, part.stop),
            *(ffi.from_buffer("int32_t[]", each) for each in integers),
            ffi.from_buffer("double[]", entries),
        )
        return columns[:count], entries[:count]

    parts = threaded_map(multiplied, slices(rows, -(-rows // _MOST_PARTS)))
    columns, entries = map(np.concatenate, zip(*parts, strict=True))
    starts = lengths.cumsum(dtype=np.int32 if len(columns) < 2**31 else np.int64)
    return sparse.csr_array((entries, columns, starts), (rows, width))


class _Compiled(SparseOperator):
    def __init__(self, matrix: Matrix, library: Library) -> None:
        super().__init__(matrix)
        self._ffi, self._lib, ffi = library.ffi, library.lib, library.ffi
        most = matrix.nnz // _COMPILED if launch().size == 1 else 1  # ranks have the cores
        self._threads = max(1, min(available_threads(), most))
        self._arrays = {
            "starts": ffi.from_buffer("int32_t[]", matrix.indptr),
            "columns": ffi.from_buffer("int32_t[]", matrix.indices),
            "entries": self._pointer(matrix.data),
        }
        self.struct = ffi.new("dsc_sparse *", {"rows": matrix.shape[0], **self._arrays})

    def __matmul__(self, vector: Array) -> Array:
        if vector.dtype != float or vector.shape != self.matrix.shape[1:]:
            return super().__matmul__(vector)
        result = np.empty(self.matrix.shape[0])
        self._lib.dsc_product(self.struct, *map(self._pointer, (vector, result)), self._threads)
        return result

    def sweep(self, x: Array, right: Array, forward: bool) -> None:
        if x.dtype != float or right.dtype != float:
            return super().sweep(x, right, forward)
        self._lib.dsc_sweep(self._divided, *map(self._pointer, (right, x)), forward, self._threads)

    @cached_property
    def _divided(self) -> Any:
        """With all that a sweep needs. A row without a diagonal entry is left alone."""
        diagonal, matrix = self.matrix.diagonal(), self.struct
        inverse = np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=diagonal != 0)
        matrix.inverse_diagonal = self._arrays["inverse"] = self._pointer(inverse)
        matrix.band = self._lib.dsc_band(matrix)
        parts = np.clip(len(diagonal) // (_BANDS_PER_PART * matrix.band + 1), 1, _MOST_PARTS)
        matrix.parts = 2 ** int(np.log2(parts))
        return matrix

    def _pointer(self, values: Array) -> Any:
        return self._ffi.from_buffer("double[]", np.ascontiguousarray(values))


def _library_for(*matrices: Matrix) -> Library | None:
    is_plain = all(
        m.format == "csr" and m.dtype == float and m.indices.dtype == np.int32 for m in matrices
    )
    return _library() if is_plain and max(m.nnz for m in matrices) >= _COMPILED else None


@cache
def _library() -> Library | None:
    texts = cached("sparse", lambda: [render(f"solvers/sparse.{kind}.j2") for kind in "ch"])
    with suppress(BuildError):
        return load_library(*texts)
    return None
