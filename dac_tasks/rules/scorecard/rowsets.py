"""
Sums over sets of rows, each held as a bit per row. A conjunction's set is the intersection of its
conditions' sets, and is formed as it is needed.

Numba has no way to say "add these 64 numbers where this word has a bit", which is ten times faster than
visiting the bits. So the two innermost loops are written as LLVM vector code, which any processor can run.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

BLOCK_WORDS = 256  # 16,384 rows at a time, whose values stay in the processor's cache

_LANES = ir.VectorType(ir.FloatType(), 64)
_FLAGS = ir.VectorType(ir.IntType(1), 64)


def pack(flags: np.ndarray) -> np.ndarray:
    words = np.zeros(-(-len(flags) // 64), np.uint64)
    words.view(np.uint8)[: -(-len(flags) // 8)] = np.packbits(flags, bitorder="little")
    return words


def padded(values: np.ndarray) -> np.ndarray:
    """The rows' values as the kernels take them: 64 for each word, starting on a cache line."""
    size = -(-len(values) // 64) * 64
    room = np.zeros(size + 16, np.float32)
    lanes = room[-room.ctypes.data % 64 // 4 :][:size]
    lanes[: len(values)] = values
    return lanes


def _masked_loop(accumulate: bool) -> Any:
    """For each word of `masks`, adds its rows' values to the 64 `lanes`, or the lanes to its rows' values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes, values, masks = (
            context.make_array(signature.args[at])(context, builder, arguments[at]).data for at in range(3)
        )
        lanes, values = (builder.bitcast(data, _LANES.as_pointer()) for data in (lanes, values))
        start, words = arguments[3:]
        held = cgutils.alloca_once_value(builder, builder.load(lanes, align=4))
        with cgutils.for_range(builder, words) as loop:
            rows = builder.gep(values, [builder.add(start, loop.index)])
            flags = builder.bitcast(builder.load(builder.gep(masks, [loop.index])), _FLAGS)
            target, source = (held, rows) if accumulate else (rows, held)
            before = builder.load(target, align=4)
            after = builder.fadd(before, builder.load(source, align=4))
            builder.store(builder.select(flags, after, before), target, align=4)
        builder.store(builder.load(held), lanes, align=4)

    return generate


@intrinsic
def _into_lanes(_: Any, lanes: Any, values: Any, masks: Any, start: Any, words: Any) -> Any:
    return types.void(lanes, values, masks, types.intp, types.intp), _masked_loop(accumulate=True)


@intrinsic
def _into_rows(_: Any, lanes: Any, values: Any, masks: Any, start: Any, words: Any) -> Any:
    return types.void(lanes, values, masks, types.intp, types.intp), _masked_loop(accumulate=False)


@njit(cache=True, inline="always")
def intersect(sets: np.ndarray, terms: np.ndarray, rule: int, start: int, into: np.ndarray) -> int:
    """Writes a conjunction's words from `start` on, as many as fit, and returns their number."""
    words = min(len(into), sets.shape[1] - start)
    for word in range(words):
        into[word] = ~np.uint64(0)
    for term in range(terms.shape[1]):
        if terms[rule, term] >= 0:
            line = np.uint64(terms[rule, term])
            for word in range(words):
                into[word] &= sets[line, np.uint64(start + word)]
    return words


@njit(cache=True)
def add_points(sets: np.ndarray, terms: np.ndarray, points: np.ndarray, totals: np.ndarray) -> None:
    """Adds each conjunction's points to its rows. `terms` are lines of `sets`, filled up with -1."""
    matching, lanes = np.empty(BLOCK_WORDS, np.uint64), np.empty(64, np.float32)
    for start in range(0, sets.shape[1], BLOCK_WORDS):
        for rule in range(len(terms)):
            own = points[rule]
            for lane in range(64):
                lanes[lane] = own
            _into_rows(lanes, totals, matching, start, intersect(sets, terms, rule, start, matching))


@njit(cache=True, fastmath=True)
def sum_values(sets: np.ndarray, terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum of `values` over each conjunction's rows."""
    sums = np.zeros(len(terms))
    matching, lanes = np.empty(BLOCK_WORDS, np.uint64), np.empty(64, np.float32)
    for start in range(0, sets.shape[1], BLOCK_WORDS):
        for rule in range(len(terms)):
            for lane in range(64):
                lanes[lane] = 0
            _into_lanes(lanes, values, matching, start, intersect(sets, terms, rule, start, matching))
            total = np.float32(0)
            for lane in range(64):
                total += lanes[lane]
            sums[rule] += total
    return sums


@intrinsic
def _bit_count(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


@njit(cache=True, fastmath=True)
def overlaps(sets: np.ndarray, terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For every two conjunctions, the weight of the rows that they share. A word's rows weigh the same."""
    shared = np.zeros((len(terms), len(terms)))
    matching = np.empty((len(terms), BLOCK_WORDS), np.uint64)
    for start in range(0, sets.shape[1], BLOCK_WORDS):
        block = weights[start : start + BLOCK_WORDS]
        for one in range(len(terms)):
            intersect(sets, terms, one, start, matching[one])
            for other in range(one + 1):
                total = 0.0
                for word in range(len(block)):
                    total += block[word] * _bit_count(matching[one, word] & matching[other, word])
                shared[one, other] += total
    for one in range(len(terms)):
        for other in range(one):
            shared[other, one] = shared[one, other]
    return shared
