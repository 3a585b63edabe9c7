"""
Encodes a column for mining. Most distinct values are too rare to become items, and merging their chunks'
dictionaries would cost more than the mining, so they are sifted out first by counting rows per hash.
"""

import numpy as np
import pyarrow as pa

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.encoding import Coded

SLOT_BITS = 17


def encode_frequent(column: pa.ChunkedArray, least_rows: int) -> Coded:
    """Every value with at least so many rows keeps a code. Most rarer ones become missing."""
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    values = pa.chunked_array([chunk.dictionary for chunk in column.chunks], column.type.value_type)
    values = values.cast(pa.large_string()).combine_chunks()
    if not len(values):
        return Coded(np.full(len(column), -1, np.int32), values)

    positions = np.empty(len(column), np.int32)  # in `values`; -1 is missing
    row = first = 0
    for chunk in column.chunks:
        own = chunk.indices.cast(pa.int32()).fill_null(-1 - first).to_numpy()
        np.add(own, first, out=positions[row : row + len(chunk)])
        row, first = row + len(chunk), first + len(chunk.dictionary)

    kept = _may_be_frequent(positions, text_hashes(values), least_rows)
    merged = values.filter(kept).dictionary_encode()
    codes = np.full(len(values) + 1, -1, np.int32)
    codes[:-1][kept] = merged.indices.to_numpy()
    return Coded(codes.take(positions, mode="wrap"), merged.dictionary)


def text_hashes(values: pa.Array) -> np.ndarray:
    """64 bits for each text, the same in every process."""
    if not len(values):
        return np.zeros(0, np.uint64)
    values = values.cast(pa.large_string())
    _, offsets, text = values.buffers()
    bounds = np.frombuffer(offsets, np.int64, len(values) + 1, values.offset * 8)
    return _hashes(bounds, np.frombuffer(text, np.uint8))


@compiled(nogil=True)
def _hashes(bounds: np.ndarray, text: np.ndarray) -> np.ndarray:
    hashes = np.empty(len(bounds) - 1, np.uint64)
    for value in range(len(hashes)):
        state = np.uint64(0)
        for at in range(bounds[value], bounds[value + 1]):
            state = (state ^ np.uint64(text[at])) * np.uint64(0x9E3779B97F4A7C15)
        hashes[value] = state
    return hashes


@compiled()
def _may_be_frequent(positions: np.ndarray, hashes: np.ndarray, least: int) -> np.ndarray:
    """Equal values share a slot, so a slot's rows are never fewer than a value's."""
    rows = np.zeros(len(hashes) + 1, np.int32)
    for position in positions:
        rows[position] += 1
    slots = np.empty(len(hashes), np.int32)
    slot_rows = np.zeros(2**SLOT_BITS, np.int32)
    for value in range(len(slots)):
        slots[value] = hashes[value] >> np.uint64(64 - SLOT_BITS)
        slot_rows[slots[value]] += rows[value]
    return slot_rows[slots] >= least
