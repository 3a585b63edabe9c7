"""Pieces as a Spark DataFrame. Tasks read them with Arrow, so Spark needs no connector for the store."""

import functools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema, from_arrow_type

from dac_tasks.artifacts.pieces import LINE, read_piece
from dac_tasks.stages.workers.tasks import spare_the_collector
from dac_tasks.storage import Location

READ_FAULT = "A piece could not be read back"
BATCH_ROWS = 10_000  # a cap on what the JVM holds of a task's rows; Spark's own default


def _stored(path: Location, aliases: Mapping[str, str]) -> dict[str, pa.Field]:
    """By alias. Spark takes no dictionaries."""
    with path.open() as file:
        fields = [one.with_type(getattr(one.type, "value_type", one.type)) for one in pq.read_schema(file)]
    return {aliases.get(field.name, field.name): field for field in fields}


def spark_types(path: Location, aliases: Mapping[str, str]) -> dict[str, Any]:
    return {alias: from_arrow_type(field.type) for alias, field in _stored(path, aliases).items()}


def rows_frame(
    spark: SparkSession,
    paths: Sequence[Location],
    aliases: Mapping[str, str],
    derive: Callable[[DataFrame], DataFrame],
) -> DataFrame:
    """`derive` adds what follows from the columns that it is given, under names that end with theirs."""
    stored = _stored(paths[0], aliases)

    def of(names: Sequence[str]) -> DataFrame:
        schema = pa.schema((name, stored[name].type) for name in names)
        read = functools.partial(_batches, paths, [stored[name].name for name in names], schema)
        return derive(
            spark.range(len(paths), numPartitions=len(paths)).mapInArrow(read, from_arrow_schema(schema))
        )

    whole = of(list(stored))

    def aggregate(*expressions: Column) -> DataFrame:
        """Spark cannot tell a Python task which columns it needs, so even a count would move them all."""
        words = set(re.findall(r"\w+", " ".join(map(str, expressions))))
        named = [name for name in stored if any(word.endswith(name) for word in words)]
        try:
            return of(named or [LINE]).agg(*expressions)
        except AnalysisException:  # one of them does not show all its columns
            return type(whole).agg(whole, *expressions)

    whole.agg = aggregate
    return whole


def _batches(
    paths: Sequence[Location], columns: list[str], schema: pa.Schema, numbers: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    spare_the_collector()
    for number in (number for batch in numbers for number in batch[0].to_pylist()):
        try:
            rows = read_piece(paths[number], columns).select(columns)
        except Exception as error:  # Great Expectations passes on only the text of a fault
            raise RuntimeError(f"{READ_FAULT}: {error}") from None
        for batch in rows.rename_columns(schema.names).to_batches(BATCH_ROWS):
            yield batch.cast(schema)
