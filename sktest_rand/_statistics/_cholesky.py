"""Solve one symmetric system for each of many draws, several draws to a vector instruction."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._runtime import kernel
from .._typing import Array

_WIDTH = 16  # Draws solved together.
_LEAST_PIVOT = 1e-6
_VECTOR = ir.VectorType(ir.DoubleType(), _WIDTH)


def _data(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    return context.make_array(array_type)(context, builder, array).data


@intrinsic
def _load(typing_context: Any, rows: Any, target: Any, sums: Any, at: Any, offset: Any, factor: Any) -> Any:
    """rows[target] = offset + factor * sums.flat[at : at + _WIDTH], as vector operations."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = builder.bitcast(_data(context, builder, signature.args[0], args[0]), _VECTOR.as_pointer())
        source = builder.gep(_data(context, builder, signature.args[2], args[2]), [args[3]])
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), _WIDTH), None)
        offset, factor = (
            builder.shuffle_vector(
                builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0)), _VECTOR(None), everywhere
            )
            for value in args[4:]
        )
        values = builder.load(builder.bitcast(source, _VECTOR.as_pointer()), align=8)
        builder.store(builder.fadd(offset, builder.fmul(factor, values)), builder.gep(vectors, [args[1]]), 8)
        return context.get_dummy_value()

    return types.void(rows, types.int64, sums, types.int64, types.float64, types.float64), generate


@intrinsic
def _eliminate(
    typing_context: Any, rows: Any, target: Any, first: Any, step: Any, second: Any, n: Any, scale: Any
) -> Any:
    """rows[target] = (rows[target] - sum of rows[first + i * step] * rows[second + i] for i < n) * rows[scale]."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = builder.bitcast(_data(context, builder, signature.args[0], args[0]), _VECTOR.as_pointer())
        _, target, first, step, second, n, scale = args

        def row(index: Any) -> Any:
            return builder.load(builder.gep(vectors, [index]), align=8)

        total = cgutils.alloca_once_value(builder, row(target))
        with cgutils.for_range(builder, n) as loop:
            left, right = row(builder.add(first, builder.mul(loop.index, step))), row(builder.add(second, loop.index))
            builder.store(builder.fsub(builder.load(total), builder.fmul(left, right)), total)
        builder.store(builder.fmul(builder.load(total), row(scale)), builder.gep(vectors, [target]), 8)
        return context.get_dummy_value()

    return types.void(rows, *[types.int64] * 6), generate


def solve_each(sums: Array, index: Array, offset: Array, factor: Array, counts: Array) -> Array:
    """Solve by Cholesky's method. The result is (right sides, unknowns, draws), with NaN for a draw that is singular.

    Entry (i, j) of a draw's system is (offset + factor * sums[index])[i, j], and its diagonal is about `counts`. The
    rows beyond the square are the right sides, and of the square only the lower triangle is read.
    """
    n_draws = len(counts)
    if n_draws < _WIDTH:
        sums, counts = np.tile(sums, _WIDTH), np.tile(counts, _WIDTH)
    return _solve(np.ascontiguousarray(sums), index, offset, factor, _LEAST_PIVOT * counts)[..., :n_draws]


@kernel
def _solve(sums: Array, index: Array, offset: Array, factor: Array, least_pivots: Array) -> Array:
    (n_rows, k), n_draws = index.shape, sums.shape[1]
    inverses, ones = n_rows * k, n_rows * k + k  # After the system come the pivots' inverses, and a row of ones.
    solutions, space = np.empty((n_rows - k, k, n_draws)), np.ones((ones + 2) * _WIDTH)
    rows = space[-np.int64(space.ctypes.data) % 64 // 8 :][: (ones + 1) * _WIDTH].reshape(-1, _WIDTH)  # On cache lines.
    for first in range(0, n_draws, _WIDTH):
        start = min(first, n_draws - _WIDTH)
        for i in range(n_rows):
            for j in range(min(i + 1, k)):
                _load(rows, i * k + j, sums, index[i, j] * n_draws + start, offset[i, j], factor[i, j])
        for j in range(k):
            _eliminate(rows, j * k + j, j * k, 1, j * k, j, ones)
            for lane in range(_WIDTH):
                pivot = rows[j * k + j, lane]
                rows[inverses + j, lane] = 1 / np.sqrt(pivot if pivot > least_pivots[start + lane] else np.nan)
            for i in range(j + 1, n_rows):
                _eliminate(rows, i * k + j, i * k, 1, j * k, j, inverses + j)
        for i in range(k, n_rows):
            for j in range(k - 1, -1, -1):
                _eliminate(rows, i * k + j, (j + 1) * k + j, k, i * k + j + 1, k - 1 - j, inverses + j)
                for lane in range(_WIDTH):
                    solutions[i - k, j, start + lane] = rows[i * k + j, lane]
    return solutions
