"""
Sums over sets of rows, each held as a bit per row. A conjunction's set is the intersection of its
conditions' sets, and is formed as it is needed.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

BLOCK_WORDS = 64  # 4,096 rows at a time, whose values stay in the processor's first cache

_LANES = ir.VectorType(ir.FloatType(), 64)


def pack(flags: np.ndarray) -> np.ndarray:
    words = np.zeros(-(-len(flags) // 64), np.uint64)
    words.view(np.uint8)[: -(-len(flags) // 8)] = np.packbits(flags, bitorder="little")
    return words


def padded(values: np.ndarray) -> np.ndarray:
    """The rows' values as the kernels take them: 64 for each word."""
    lanes = np.zeros(-(-len(values) // 64) * 64, np.float32)
    lanes[: len(values)] = values
    return lanes


@intrinsic
def _add_where(_: Any, target: Any, target_word: Any, source: Any, source_word: Any, mask: Any) -> Any:
    """Adds 64 values to 64 others where the mask has a bit: ten times faster than visiting the bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def lanes(position: int) -> Any:
            array = context.make_array(signature.args[position])(context, builder, arguments[position])
            return builder.gep(builder.bitcast(array.data, _LANES.as_pointer()), [arguments[position + 1]])

        before = builder.load(lanes(0), align=4)
        after = builder.fadd(before, builder.load(lanes(2), align=4))
        flags = builder.bitcast(arguments[4], ir.VectorType(ir.IntType(1), 64))
        builder.store(builder.select(flags, after, before), lanes(0), align=4)

    return types.void(target, types.intp, source, types.intp, types.uint64), generate


@njit(cache=True, inline="always")
def _intersect(sets: np.ndarray, terms: np.ndarray, rule: int, start: int, into: np.ndarray) -> int:
    words = min(BLOCK_WORDS, sets.shape[1] - start)
    into[:] = ~np.uint64(0)
    for term in range(terms.shape[1]):
        if terms[rule, term] >= 0:
            line = np.uint64(terms[rule, term])
            for word in range(words):
                into[word] &= sets[line, np.uint64(start + word)]
    return words


@njit(cache=True)
def add_points(sets: np.ndarray, terms: np.ndarray, points: np.ndarray, totals: np.ndarray) -> None:
    """Adds each conjunction's points to its rows. `terms` are lines of `sets`, filled up with -1."""
    matching, spread = np.empty(BLOCK_WORDS, np.uint64), np.empty(64, np.float32)
    for start in range(0, sets.shape[1], BLOCK_WORDS):
        for rule in range(len(terms)):
            spread[:] = points[rule]
            for word in range(_intersect(sets, terms, rule, start, matching)):
                _add_where(totals, start + word, spread, 0, matching[word])


@njit(cache=True, fastmath=True)
def sum_values(sets: np.ndarray, terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum of `values` over each conjunction's rows."""
    sums = np.zeros(len(terms))
    matching, lanes = np.empty(BLOCK_WORDS, np.uint64), np.empty(64, np.float32)
    for start in range(0, sets.shape[1], BLOCK_WORDS):
        for rule in range(len(terms)):
            lanes[:] = 0
            for word in range(_intersect(sets, terms, rule, start, matching)):
                _add_where(lanes, 0, values, start + word, matching[word])
            total = np.float32(0)
            for lane in range(64):
                total += lanes[lane]
            sums[rule] += total
    return sums
