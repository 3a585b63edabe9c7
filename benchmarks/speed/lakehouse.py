"""Validating a table, beside the same files as plain Parquet."""

import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import convert_to_deltalake
from pyiceberg.catalog.sql import SqlCatalog

from benchmarks.speed import inputs
from benchmarks.speed.pipeline import validated
from benchmarks.speed.timing import Timed, show, show_ratio


def table_validation(work: Path, rows: int, repeats: int) -> None:
    shutil.rmtree(lake := work / "lake", ignore_errors=True)
    (lake / "Parquet").mkdir(parents=True)
    for file in inputs.parquet_rows(work, rows, 0.03).iterdir():
        part = pq.read_table(file)
        at = part.column_names.index("label")
        inputs.as_parquet(
            lake / "Parquet" / file.name, part.set_column(at, "label", part["label"].cast(pa.string()))
        )
    files = sorted((lake / "Parquet").iterdir())
    convert_to_deltalake(shutil.copytree(lake / "Parquet", lake / "Delta"))
    catalog = SqlCatalog("lake", uri=f"sqlite:///{lake}/catalog.db")
    catalog.create_namespace("logs")
    table = catalog.create_table("logs.clicks", pq.read_schema(files[0]), location=str(lake / "Iceberg"))
    table.add_files(list(map(str, files)))

    print(f"Validating {rows:,} synthetic rows, through spark-submit")
    totals = [Timed(name) for name in ("Parquet", "Delta", "Iceberg")]
    for _ in range(repeats):  # in turn, so that a slow minute falls on all
        for total in totals:
            once = validated(total.name, lake / total.name, work / "validation", 1)
            total.seconds += once.seconds
            total.peak_bytes = max(total.peak_bytes, once.peak_bytes)
            total.total_bytes = max(total.total_bytes, once.total_bytes)
    for total in totals:
        show(total)
    for total in totals[1:]:
        show_ratio(total, totals[0], "at most 1.2")
    shutil.rmtree(lake)
