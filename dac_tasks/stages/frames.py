"""Pieces as a Spark DataFrame. Tasks read them with Arrow, so Spark needs no connector for the store."""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from dac_tasks.artifacts.pieces import read_piece
from dac_tasks.storage import Location

READ_FAULT = "A piece could not be read back"
BATCH_ROWS = 10_000  # a cap on what the JVM holds of a task's rows; Spark's own default


def rows_frame(spark: SparkSession, paths: Sequence[Location], aliases: Mapping[str, str]) -> DataFrame:
    with paths[0].open() as first:
        stored = pq.read_schema(first)
    # Spark takes no dictionaries.
    schema = pa.schema(
        (aliases.get(field.name, field.name), getattr(field.type, "value_type", field.type))
        for field in stored
    )
    numbers = spark.range(len(paths), numPartitions=len(paths))
    return numbers.mapInArrow(functools.partial(_batches, paths, schema), from_arrow_schema(schema))


def _batches(
    paths: Sequence[Location], schema: pa.Schema, numbers: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for number in (number for batch in numbers for number in batch[0].to_pylist()):
        try:
            rows = read_piece(paths[number])
        except Exception as error:  # Great Expectations passes on only the text of a fault
            raise RuntimeError(f"{READ_FAULT}: {error}") from None
        for batch in rows.rename_columns(schema.names).to_batches(BATCH_ROWS):
            yield batch.cast(schema)
