from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dac_tasks.rules.encoding import encode
from dac_tasks.rules.mining.shares import pack_share, unpack_bag
from dac_tasks.rules.mining.sifting import sifted

VALUES = st.sampled_from([None, "", "a", "b", "ab", "é", "68fd1e64", "x" * 40])


def encode_frequent(column, least_rows):
    return sifted([encode(pa.chunked_array([chunk])) for chunk in column.chunks], least_rows)


def decoded(coded):
    return [None if code < 0 else coded.values[code].as_py() for code in coded.codes]


@given(st.lists(st.lists(VALUES, max_size=20), max_size=4), st.integers(0, 6), st.integers(0, 3))
def test_a_value_that_is_frequent_over_all_chunks_keeps_its_rows(chunks, least_rows, skipped):
    column = pa.chunked_array(
        [pa.array(chunk, pa.string()).dictionary_encode().slice(skipped) for chunk in chunks],
        pa.dictionary(pa.int32(), pa.string()),
    )
    values, coded = column.to_pylist(), encode_frequent(column, least_rows)
    counts = Counter(values)
    for value, found in zip(values, decoded(coded), strict=True):
        assert found == value or (found is None and counts[value] < least_rows)
    assert len(set(coded.values.to_pylist())) == len(coded.values)


def test_rare_values_are_sifted_out():
    column = pa.chunked_array([["common", *(f"{part}-{row}" for row in range(5_000))] for part in range(10)])
    assert encode_frequent(column, 10).values.to_pylist() == ["common"]


@pytest.mark.parametrize("values", [1, 127, 128, 129, 32_768, 32_769])  # around the limits of narrow codes
def test_a_bag_has_the_rows_of_its_shares(values):
    texts = [None, *map(str, range(values)), "unused"]
    column, rows = encode(pa.chunked_array([texts])), np.arange(values + 1)[::-1]
    share = pack_share({"a": column}, np.arange(len(texts)), np.zeros(len(texts), np.int8), rows)
    columns, labels, _ = unpack_bag([share, share], 0.0)
    assert decoded(columns["a"]) == texts[-2::-1] * 2 and labels.tolist() == rows.tolist() * 2
