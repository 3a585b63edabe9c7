"""Every public file, against what pandas reads when it is told the file's form."""

import pandas as pd
import pyarrow as pa
import pytest

from dac_tasks.reading.cells.layout import detect_layout
from dac_tasks.reading.guessing.describe import describe
from dac_tasks.reading.typed.rows import read_chunks
from dac_tasks.settings import Settings

TABS = {"sep": "\t", "header": None, "names": range(40)}
BARE = {"header": None}
# The file, how pandas is to read it, --label, and how many columns are numeric.
FILES = [
    *((f"criteo-kaggle/day_{day}.gz", TABS, None, 13) for day in range(6)),
    ("criteo-terabyte/day_0.gz", TABS, None, 13),
    ("as-found/comma-header-float-counts.txt", {}, None, 13),
    ("as-found/id-column-header-crlf.csv", {}, None, 13),
    ("as-found/no-label-column.txt", TABS | {"names": range(39)}, None, 13),
    ("as-found/spark-default-header.csv", {}, None, 13),
    ("as-found/tabs-named-csv.csv", TABS, None, 13),
    ("as-found/trailing-tabs-stripped.txt", TABS, None, 13),
    ("tables/adult.data", BARE, "14", 6),
    ("tables/amazon-access.csv", {}, None, 0),
    ("tables/bank-full.csv", {"sep": ";"}, None, 7),
    ("tables/breast-cancer.data", BARE, "0", 1),
    ("tables/car.data", BARE, "6", 0),
    ("tables/house-votes.data", BARE, "0", 0),
    ("tables/mushroom.data", BARE, "0", 0),
    ("tables/tic-tac-toe.data", BARE, "9", 0),
]


@pytest.mark.parametrize(("name", "form", "label", "numeric"), FILES, ids=[file[0] for file in FILES])
def test_public_file(name, form, label, numeric, shared):
    path, labelled = shared / "data" / name, "no-label" not in name
    description = describe(
        [path if labelled else path.with_name("tabs-named-csv.csv")], Settings(label=label)
    )
    assert description.dataset == ("table" if name.startswith("tables") else "criteo")
    assert len(description.named("numeric")) == numeric
    layout = detect_layout(path, Settings(), description)
    rows = pa.concat_tables(chunk.rows for chunk in read_chunks(path, layout, description, labelled=labelled))
    assert rows.num_columns == len(layout.names) - len(layout.id_columns)

    reference = pd.read_csv(path, dtype=str, keep_default_na=False, **form).set_axis(layout.names, axis=1)
    for column in rows.column_names:
        convert = float if description.fields[column] == "numeric" else str
        texts = [text.strip() for text in reference[column].fillna("")]
        found = rows[column].cast("float64" if convert is float else "string").to_pylist()
        assert found == [None if text in ("", "?") else convert(text) for text in texts]
