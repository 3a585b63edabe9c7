"""Arrow's dictionary columns as plain integer arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


class Coded(NamedTuple):
    codes: np.ndarray  # positions in `values`; -1 is missing
    values: pa.Array


def encode(column: pa.ChunkedArray) -> Coded:
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    whole = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return Coded(whole.indices.fill_null(-1).to_numpy().astype(np.int32, copy=False), whole.dictionary)


def positions_in(column: pa.ChunkedArray, known: pa.Array, *, unknown: int, missing: int) -> np.ndarray:
    """Each row's position in `known`. Only the dictionaries are looked up, never the rows' own text."""
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    positions = np.empty(len(column), np.int32)
    start = 0
    for chunk in column.chunks:
        found = pc.index_in(chunk.dictionary, value_set=known).fill_null(unknown).to_numpy()
        table = np.append(found, np.int32(missing))
        indices = chunk.indices.fill_null(-1).to_numpy()
        np.take(table, indices, out=positions[start : start + len(chunk)], mode="wrap")
        start += len(chunk)
    return positions


def class_codes(labels: pa.ChunkedArray, classes: Sequence[str]) -> np.ndarray:
    """Each row's position in `classes`, or -1."""
    return positions_in(labels, pa.array(classes, pa.string()), unknown=-1, missing=-1)


def class_counts(labels: pa.ChunkedArray) -> dict[str, int]:
    coded = encode(labels)
    counts = np.bincount(coded.codes[coded.codes >= 0], minlength=len(coded.values)).tolist()
    return {value: count for value, count in zip(coded.values.to_pylist(), counts, strict=True) if count}


def class_weights(labels: pa.ChunkedArray, weights: np.ndarray) -> dict[str, float]:
    coded = encode(labels)
    sums = np.bincount(coded.codes, weights, len(coded.values)).tolist()
    return dict(zip(coded.values.to_pylist(), sums, strict=True))


def compact(rows: pa.Table) -> pa.Table:
    """The same rows without the dictionary values that none of them uses, which `take` leaves behind."""
    columns = []
    for column in rows.columns:
        if pa.types.is_dictionary(column.type):
            chunks = []
            for chunk in column.chunks:
                used = chunk.indices.dictionary_encode()
                values = chunk.dictionary.take(used.dictionary)
                chunks.append(pa.DictionaryArray.from_arrays(used.indices, values, safe=False))
            column = pa.chunked_array(chunks, column.type)
        columns.append(column)
    return pa.table(columns, schema=rows.schema)
