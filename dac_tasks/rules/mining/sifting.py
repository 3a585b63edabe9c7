"""
Encodes a column for mining. Most distinct values are too rare to become items, and merging their chunks'
dictionaries would cost more than the mining, so they are sifted out first by counting rows per hash.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.encoding import Coded

SLOT_BITS = 17


def sifted(chunks: Sequence[Coded], least_rows: int) -> Coded:
    """As one column. A value with at least so many rows keeps a code, and most rarer ones become missing."""
    places = [chunk.codes.astype(np.int32, copy=False) for chunk in chunks]
    slot_rows = np.zeros(2**SLOT_BITS, np.int32)
    slots = [
        _count_by_slot(own, text_hashes(chunk.values), slot_rows)
        for own, chunk in zip(places, chunks, strict=True)
    ]
    # Equal values share a slot, so a slot's rows are never fewer than a value's.
    is_full = slot_rows >= least_rows
    kept = [np.flatnonzero(is_full[own]) for own in slots]
    values = [chunk.values.take(own).cast(pa.large_string()) for own, chunk in zip(kept, chunks, strict=True)]
    merged = pa.chunked_array(values, pa.large_string()).combine_chunks().dictionary_encode()

    codes, merged_codes = np.empty(sum(map(len, places)), np.int32), merged.indices.to_numpy()
    row = first = 0
    for own, own_slots, own_kept in zip(places, slots, kept, strict=True):
        table = np.full(len(own_slots) + 1, -1, np.int32)
        table[own_kept + 1] = merged_codes[first : first + len(own_kept)]
        _recode(own, table, codes[row : row + len(own)])
        row, first = row + len(own), first + len(own_kept)
    return Coded(codes, merged.dictionary)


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
def _count_by_slot(places: np.ndarray, hashes: np.ndarray, slot_rows: np.ndarray) -> np.ndarray:
    """Adds a chunk's rows to `slot_rows`, and returns its values' slots."""
    rows = np.zeros(len(hashes) + 1, np.int32)
    for place in places:
        rows[np.uint32(place + 1)] += 1
    slots = np.empty(len(hashes), np.int64)
    for value in range(len(slots)):
        slot = hashes[value] >> np.uint64(64 - SLOT_BITS)
        slots[value] = slot
        slot_rows[slot] += rows[value + 1]
    return slots


@compiled()
def _recode(places: np.ndarray, table: np.ndarray, codes: np.ndarray) -> None:
    for row in range(len(places)):
        codes[row] = table[np.uint32(places[row] + 1)]
