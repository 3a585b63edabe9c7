from collections import Counter

import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from dac_tasks.rules.mining.sifting import encode_frequent

VALUES = st.sampled_from([None, "", "a", "b", "ab", "é", "68fd1e64", "x" * 40])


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
