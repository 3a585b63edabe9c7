"""64-bit hashes of values and rows, the same in every process and however the rows are chunked."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from dac_tasks.rules.sampling import scramble


def value_hashes(column: pa.ChunkedArray) -> np.ndarray:
    """Of a column of numbers or categories. A missing value has a hash like any other."""
    from dac_tasks.rules.mining.sifting import text_hashes  # only the executors need to load Numba

    if pa.types.is_floating(column.type):
        numbers = column.to_numpy()
        return np.where(np.isnan(numbers), np.nan, numbers + 0.0).view(np.uint64)
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    chunks = (
        np.append(text_hashes(chunk.dictionary), np.uint64(0))[chunk.indices.fill_null(-1).to_numpy()]
        for chunk in column.chunks
    )
    return np.concatenate([np.zeros(0, np.uint64), *chunks])


def combined(hashes: Iterable[np.ndarray], rows: int) -> np.ndarray:
    state = np.zeros(rows, np.uint64)
    for line in hashes:
        state += line.astype(np.uint64, copy=False)
        state ^= state >> np.uint64(32)
        state *= np.uint64(0x9E3779B97F4A7C15)
    return scramble(state)


def row_hashes(features: pa.Table) -> np.ndarray:
    return combined(map(value_hashes, features.columns), features.num_rows)
