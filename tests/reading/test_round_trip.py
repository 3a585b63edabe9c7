import csv
import io
from unittest.mock import patch

import pyarrow as pa
import pyarrow.parquet as pq
from hypothesis import given, settings
from hypothesis import strategies as st

from dac_tasks.reading.cells import batches
from dac_tasks.reading.cells.layout import detect_layout
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.reading.typed.arrays import category_text
from dac_tasks.reading.typed.frames import frame_columns, frame_rows
from dac_tasks.reading.typed.rows import read_chunks
from dac_tasks.reading.typed.values import BOOLEAN_SPELLINGS, MISSING_MARKS, category
from dac_tasks.settings import Settings

AWKWARD = [
    "7",
    "7.0",
    "-7.0",
    "7.00",
    "v1.0",
    "00123456",
    "1234e567",
    "=1+1",
    "#1",
    "None",
    'a "b"',
    "a\r\nb",
]
texts = st.sampled_from([*AWKWARD, *MISSING_MARKS, *BOOLEAN_SPELLINGS]) | st.text(
    "ab7.0,;|\t\n\r \"'\\é漢😀\u00a0\u2028", max_size=6
)
numbers = st.none() | st.integers(-(10**9), 10**9) | st.floats(allow_nan=False, allow_infinity=False)
rows = st.lists(
    st.tuples(texts, numbers, texts, st.sampled_from(["yes", "no, never"])), min_size=1, max_size=12
)
NAMES = ["first", "amount", "last", "label"]


@given(st.lists(texts))
def test_columns_and_single_values_follow_the_same_rules(values):
    column = category_text(pa.array(values, pa.string()))
    assert column.to_pylist() == [category(value) for value in values]
    assert sorted(column.dictionary.to_pylist()) == sorted(set(column.to_pylist()) - {None})


@settings(max_examples=200)
@given(
    rows,
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([5, 50, 1 << 20]),
)
def test_a_table_survives_csv_parquet_and_frames(tmp_path_factory, rows, separator, quoting, encoding, block):
    folder = tmp_path_factory.getbasetemp()
    columns = dict(zip(NAMES, map(list, zip(*rows, strict=True)), strict=True))
    columns["amount"] = [None if number is None else float(number) for number in columns["amount"]]
    expected = {
        name: values if name == "amount" else list(map(category, values)) for name, values in columns.items()
    }
    declared = Settings(categorical="first,last", numeric="amount")

    text, lines = io.StringIO(newline=""), []
    writer = csv.writer(text, delimiter=separator, quoting=quoting)
    writer.writerow(NAMES)
    for row in rows:
        lines.append(len(text.getvalue().encode().splitlines()) + 1)
        writer.writerow(row)
    (path := folder / "table.csv").write_bytes(text.getvalue().encode(encoding))
    with patch.object(batches, "BLOCK_BYTES", block):
        found = read_labelled([path], declared)
        layout = detect_layout(path, Settings(), found.description)
        chunks = list(read_chunks(path, layout, found.description, labelled=False, keep=["last"]))
    assert found.rows.to_pydict() == expected
    assert [line for chunk in chunks for line in chunk.lines] == lines
    assert [value for chunk in chunks for value in chunk.kept["last"].to_pylist()] == columns["last"]

    pq.write_table(pa.table(columns), folder / "table.parquet", row_group_size=5)
    assert read_labelled([folder / "table.parquet"], declared).rows.to_pydict() == expected
    framed = frame_rows(frame_columns(columns), found.description)
    assert framed.schema == found.rows.drop_columns("label").schema
    assert framed.to_pydict() | {"label": expected["label"]} == expected
