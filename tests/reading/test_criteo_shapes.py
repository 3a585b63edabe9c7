import bz2
import gzip
import pickle

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dac_tasks.errors import DacError
from dac_tasks.reading.cells.layout import detect_layout
from dac_tasks.reading.guessing.describe import describe
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.reading.typed.rows import read_chunks
from dac_tasks.settings import Settings

NAMES = ["label", *(f"I{n}" for n in range(1, 14)), *(f"C{n}" for n in range(1, 27))]
LONG_NAMES = ["click", *(f"int_feature_{n}" for n in range(13)), *(f"cat_feature_{n}" for n in range(26))]


def joined(rows, separator="\t", end="\n"):
    return "".join(separator.join(row) + end for row in rows)


def with_ids(rows, first=10_000_000):
    return [[str(first + number), *row] for number, row in enumerate(rows)]


def expected(rows):
    return {
        name: [(float(text) if name[0] == "I" else text) if text else None for text in column]
        for name, column in zip(NAMES, zip(*rows, strict=True), strict=True)
    }


def with_counts(rows, spell):
    return [
        [spell(int(text)) if text and 0 < at < 14 else text for at, text in enumerate(row)] for row in rows
    ]


SHAPES = {
    "clean": joined,
    "commas": lambda rows: joined(rows, ","),
    "crlf": lambda rows: joined(rows, end="\r\n"),
    "no last line end": lambda rows: joined(rows)[:-1],
    "header": lambda rows: joined([NAMES, *rows], ","),
    "long names": lambda rows: joined([LONG_NAMES, *rows], ","),
    "spark names": lambda rows: joined([[f"_c{n}" for n in range(40)], *rows], ","),
    "pandas names": lambda rows: joined([[str(n) for n in range(40)], *rows], ","),
    "pandas index": lambda rows: joined([["", *NAMES], *with_ids(rows, 0)], ","),
    "id": lambda rows: joined([["Id", *NAMES], *with_ids(rows)], ","),
    "id and no header": lambda rows: joined(with_ids(rows)),
    "label last": lambda rows: joined([[*row[1:], row[0]] for row in rows]),
    "reversed": lambda rows: joined([row[::-1] for row in [LONG_NAMES, *rows]]),
    "floats": lambda rows: joined(with_counts(rows, "{:.1f}".format)),
    "grouped digits": lambda rows: joined(with_counts(rows, lambda n: f"{n:,}".replace(",", ".")), ";"),
    "partly grouped digits": lambda rows: joined(rows[:30] + with_counts(rows[30:], "{:,}".format)),
    "three decimals": lambda rows: joined(with_counts(rows, "{:.3f}".format)),
    "stripped tabs": lambda rows: "".join("\t".join(row).rstrip() + "\n" for row in rows),
    "extra tab": lambda rows: joined(rows, end="\t\n"),
    "quoted": lambda rows: joined([[f'"{text}"' for text in row] for row in rows], ","),
    "hive nulls": lambda rows: joined([[text or "\\N" for text in row] for row in rows], "\x01"),
    "title": lambda rows: "Clicks of Monday\n\n" + joined(rows),
    "utf-16": lambda rows: joined(rows).encode("utf-16"),
    "gzip": lambda rows: gzip.compress(joined(rows[:9]).encode()) + gzip.compress(joined(rows[9:]).encode()),
    "bzip2": lambda rows: bz2.compress(joined(rows).encode()),
    "zstd": lambda rows: pa.compress(joined(rows).encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_rows(shape, clicks, read):
    found = read(SHAPES[shape](clicks))
    assert found.description.dataset == "criteo"
    assert found.description.named("numeric") in (NAMES[1:14], NAMES[13:0:-1])
    assert found.rows.to_pydict() == expected(clicks)
    assert set(found.rows.schema.types) == {pa.dictionary(pa.int32(), pa.string()), pa.float64()}


@pytest.mark.parametrize("names", [NAMES, [f"_c{n}" for n in range(40)]])
def test_parquet(names, clicks, tmp_path):
    columns = expected(clicks) | {"label": [int(row[0]) for row in clicks]}
    pq.write_table(pa.table(columns).rename_columns(names), tmp_path / "day", row_group_size=25)
    assert read_labelled([tmp_path / "day"], Settings()).rows.to_pydict() == expected(clicks)


@pytest.mark.parametrize("count", [1, 2, 60])
@pytest.mark.parametrize("shape", ["clean", "stripped tabs", "id and no header"])
def test_unlabelled_rows_are_scored_but_not_trained_on(count, shape, clicks, write):
    description = describe([write(joined(clicks))], Settings())
    path = write(SHAPES[shape]([row[1:] for row in clicks[:count]]), "test.txt")
    layout = pickle.loads(pickle.dumps(detect_layout(path, Settings(), description)))
    (chunk,) = read_chunks(path, layout, description, labelled=False, keep=layout.id_columns)
    assert chunk.rows.to_pydict() == {k: v for k, v in expected(clicks[:count]).items() if k != "label"}
    ids = {"id": [row[0] for row in with_ids(clicks[:count])]}
    assert chunk.kept.to_pydict() == (ids if shape.startswith("id") else {})
    with pytest.raises(DacError, match="test.txt.*no label column"):
        describe([path], Settings())
    with pytest.raises(DacError, match="test.txt.*no label column"):
        read_chunks(path, layout, description, labelled=True)


@pytest.mark.parametrize("separator", "\t,")
def test_damaged_rows_are_set_aside_with_their_lines(separator, clicks, read):
    damage = {
        0: (["not a row"], "1 field"),
        3: ([*clicks[3], "extra"], "41 fields"),
        4: (["2", *clicks[4][1:]], "not 0 or 1"),
        9: (["", *clicks[9][1:]], "is missing"),
        20: (["0", "many", *clicks[20][2:]], "I1 is 'many'"),
        21: (['"0', *clicks[21][1:]], "not 0 or 1"),
        30: (clicks[30][:5], "5 fields"),
    }
    rows = [damage[place][0] if place in damage else row for place, row in enumerate(clicks)]
    found = read(joined(rows, separator), max_bad_share=0.2)
    assert found.rows.to_pydict() == expected([row for at, row in enumerate(clicks) if at not in damage])
    assert sorted(found.rows["label"].chunk(0).dictionary.to_pylist()) == ["0", "1"]
    for rejected, (place, (row, reason)) in zip(found.rejected, damage.items(), strict=True):
        assert (rejected.line, rejected.text) == (place + 1, separator.join(row))
        assert reason in rejected.reason


def test_a_lost_column_does_not_shift_the_others(clicks, write):
    description = describe([write(joined(clicks))], Settings())
    path = write(joined([row[:20] + row[21:] for row in clicks]), "narrow.tsv")
    with pytest.raises(DacError, match="narrow.tsv looks like Criteo"):
        detect_layout(path, Settings(), description)
    path = write(joined([row[:20] + row[21:] for row in [NAMES, *clicks]]), "narrow.tsv")
    with pytest.raises(DacError, match="lacks the column C7"):
        read_labelled([path], Settings(), description)


def test_settings_take_criteos_names_the_files_names_and_positions(clicks, read):
    found = read(joined([LONG_NAMES, *clicks]), ignore="C1,cat_feature_1", categorical="2").description
    assert (found.dataset, found.named("ignored"), found.fields["I2"]) == (
        "criteo",
        ["C1", "C2"],
        "categorical",
    )


def test_criteos_names_alone_do_not_make_criteo(clicks, read):
    encoded = [row[:14] + [str(len(text)) for text in row[14:]] for row in clicks]
    assert read(joined([NAMES, *encoded])).description.dataset == "table"


def test_a_column_of_dates_orders_the_rows_without_being_declared(clicks, read):
    rows = [[*row, f"2026-03-{1 + at % 9:02}"] for at, row in enumerate(clicks)]
    found = read(joined([[*NAMES, "seen"], *rows]), order_by="seen")
    assert found.description.dataset == "criteo" and found.description.is_ordered_by_date
    assert found.rows.num_rows == len(clicks)
