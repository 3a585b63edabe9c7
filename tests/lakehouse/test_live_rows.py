"""A table gives the model and the scores of its live rows, as the table's own library reads them."""

import json
import os
import shutil
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, Field, Schema, convert_to_deltalake, write_deltalake
from lakes import (
    as_parquet,
    catalog_in,
    commit_to_delta,
    fitted,
    live_rows,
    logged,
    mark_deleted_in_delta,
    mark_deleted_in_iceberg,
    orders,
    used_delta_table,
    used_iceberg_table,
)
from pyiceberg import catalog as catalogs
from pyiceberg.utils.config import Config

from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.settings import Settings


def scanned(folder):
    """By the engine of `deltalake`, which knows deletion vectors and column mapping."""
    return pa.table(DeltaTable(folder).scan().read_all())


def rows_in(source):
    rows = read_labelled([source], Settings(numeric="id")).rows
    return sorted(rows.to_pylist(), key=lambda row: row["id"])


def test_a_used_delta_table_gives_the_model_and_scores_of_its_live_rows(dac, tmp_path):
    folder = tmp_path / "our orders"
    live = as_parquet(live_rows(used_delta_table(folder)), tmp_path)
    model = fitted(dac, folder, tmp_path)
    assert model == fitted(dac, live, tmp_path) and b"oval" in model and b"channel" in model
    assert (
        dac("score", tmp_path / "model.json", folder).rows == dac("score", tmp_path / "model.json", live).rows
    )
    assert "version 6 of the Delta table" in dac("fit", folder, "--model", tmp_path / "other.json").err


def test_a_used_iceberg_table_by_its_folder_its_file_its_name_and_a_copy(dac, tmp_path, monkeypatch):
    table = used_iceberg_table(catalog_in(tmp_path))
    expected = fitted(dac, as_parquet(table.scan().to_arrow(), tmp_path), tmp_path)
    monkeypatch.setenv("PYICEBERG_CATALOG__LAKE__URI", f"sqlite:///{tmp_path}/catalog.db")
    monkeypatch.setattr(catalogs, "_ENV_CONFIG", Config())  # which it reads as it is imported
    for source in (table.location(), table.metadata_location, "iceberg://lake/shop.orders"):
        assert fitted(dac, source, tmp_path) == expected
    shutil.move(tmp_path / "shop" / "orders", tmp_path / "moved")
    assert fitted(dac, tmp_path / "moved", tmp_path) == expected and b'"form"' in expected
    assert "shop.nothing" in dac("fit", "iceberg://lake/shop.nothing", "--model", tmp_path / "m.json").err


def test_both_formats_in_a_bucket(dac, tmp_path, bucket):
    delta = used_delta_table(str(bucket / "orders"), {"allow_http": "true"})
    iceberg = used_iceberg_table(catalog_in(tmp_path, str(bucket), os.environ["AWS_ENDPOINT_URL"]))
    for source, rows in (
        (bucket / "orders", live_rows(delta)),
        (iceberg.location(), iceberg.scan().to_arrow()),
    ):
        assert fitted(dac, source, tmp_path) == fitted(dac, as_parquet(rows, tmp_path), tmp_path)


def test_a_deletion_vector_hides_its_rows_and_their_class(tmp_path):
    rows = orders(300)
    rows = rows.set_column(5, "label", pa.array(["test"] * 3 + rows["label"].to_pylist()[3:]))
    write_deltalake(tmp_path / "t", rows, configuration={"delta.enableDeletionVectors": "true"})
    mark_deleted_in_delta(tmp_path / "t", [0, 1, 2, 77])
    found = rows_in(tmp_path / "t")
    assert len(found) == 296 and found == rows_in(as_parquet(scanned(tmp_path / "t"), tmp_path))
    labels = read_labelled([tmp_path / "t"], Settings()).rows["label"].combine_chunks()
    assert sorted(labels.dictionary.to_pylist()) == ["no", "yes"]


@pytest.mark.parametrize("is_converted", [False, True])
def test_a_deletion_vector_finds_its_file_in_odd_folders_and_among_namesakes(is_converted, tmp_path):
    folder, rows = tmp_path / "a 100% table", orders(300)
    if is_converted:
        pq.write_to_dataset(rows, folder, partition_cols=["shape"], basename_template="part-{i}.parquet")
        convert_to_deltalake(
            folder, partition_by=Schema([Field("shape", "string")]), partition_strategy="hive"
        )
    else:
        write_deltalake(folder, rows, partition_by="colour")
    DeltaTable(folder).alter.set_table_properties({"delta.enableDeletionVectors": "true"})
    for at, added in enumerate(logged(folder, "add", every=True)):
        mark_deleted_in_delta(folder, range(at, 10), added)
    (tmp_path / "link").symlink_to(folder)
    found = rows_in(tmp_path / "link")
    assert len(found) == 300 - 10 - 9 - 8 and found == rows_in(as_parquet(scanned(folder), tmp_path))


@pytest.mark.parametrize("mode", ["name", "id"])
def test_a_renamed_delta_column_keeps_its_values(mode, tmp_path):
    folder = tmp_path / "t"
    write_deltalake(
        folder, orders(300), partition_by="colour", configuration={"delta.columnMapping.mode": mode}
    )
    metadata = logged(folder, "metaData")
    renamed = json.dumps(metadata).replace("shape", "form").replace("colour", "hue")
    commit_to_delta(folder, {"metaData": json.loads(renamed)})
    expected = orders(300).rename_columns({"shape": "form", "colour": "hue"})
    assert rows_in(folder) == rows_in(as_parquet(expected, tmp_path))


@pytest.mark.parametrize("how", ["positions", "vector"])
def test_icebergs_delete_files_are_honoured(how, tmp_path):
    table = catalog_in(tmp_path).create_table("shop.orders", orders(1).schema)
    table.append(orders(200))
    table.append(orders(200, 200))
    mark_deleted_in_iceberg(table, tmp_path, [0, 5, 199], how)
    found = rows_in(table.location())
    assert len(found) == 397 and found == rows_in(as_parquet(table.scan().to_arrow(), tmp_path))


def test_what_cannot_be_honoured_is_refused_by_name(dac, tmp_path):
    def refusal(source):
        result = dac("fit", source, "--model", tmp_path / "model.json")
        assert result.status == 1 and "Traceback" not in result.err
        return result.err

    table = catalog_in(tmp_path).create_table("shop.orders", orders(1).schema)
    assert "holds no rows" in refusal(table.location())
    table.append(orders(200))
    mark_deleted_in_iceberg(table, tmp_path, [0], "equality")
    assert "uses equality deletes" in refusal(table.location())
    newest = tmp_path / table.metadata_location.removeprefix("file://")
    shutil.copy(newest, newest.with_name(f"{newest.name[:6]}{'0' * 36}.metadata.json"))
    assert "which of its metadata files is current" in refusal(table.location())

    write_deltalake(tmp_path / "t", orders(50))
    features = dict.fromkeys(("readerFeatures", "writerFeatures"), ["rowShuffling"])
    commit_to_delta(tmp_path / "t", {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}})
    assert "rowShuffling" in refusal(tmp_path / "t")


def test_a_missing_library_is_named_with_its_extra(dac, tmp_path, monkeypatch):
    write_deltalake(tmp_path / "t", orders(50))
    monkeypatch.setitem(sys.modules, "deltalake", None)
    monkeypatch.delitem(sys.modules, "dac_tasks.reading.lakehouse.delta", raising=False)
    assert "extra `delta`" in dac("fit", tmp_path / "t", "--model", tmp_path / "model.json").err
