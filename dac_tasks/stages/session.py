"""Spark sessions, and the way in which the stages hand work to one."""

import os
from collections.abc import Callable, Sequence
from typing import TypeVar

from pyspark.sql import SparkSession

from dac_tasks import spark_conf
from dac_tasks.stages.tasks import Guarded, raise_first

Item = TypeVar("Item")
Result = TypeVar("Result")


def submitted_session() -> SparkSession:
    """The session that spark-submit has configured."""
    spark = SparkSession.builder.getOrCreate()
    spark.sparkContext.setLogLevel("WARN")
    return spark


def local_session(name: str, cores: int | None = None, memory: str = "2g") -> SparkSession:
    """A session on this machine that listens on loopback only, for work outside the DAG."""
    os.environ.update(spark_conf.LOCAL_ENVIRONMENT)
    conf = (
        spark_conf.ANYWHERE | spark_conf.LOCAL | {"spark.driver.memory": memory, "spark.log.level": "ERROR"}
    )
    return SparkSession.builder.master(f"local[{cores or '*'}]").appName(name).config(map=conf).getOrCreate()


def each(spark: SparkSession, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """
    Runs one Spark task for each item. Tasks read and write their own files with Arrow and return only
    small summaries, because moving strings through the JVM costs more than the algorithm.
    """
    if not items:
        return []
    return raise_first(spark.sparkContext.parallelize(items, len(items)).map(Guarded(work)).collect())


def few_tasks(spark: SparkSession, pieces: int) -> int:
    """For work that pays for every task, in a shuffle or in each of many passes: up to 16 pieces to one."""
    return min(pieces, max(spark.sparkContext.defaultParallelism, pieces // 16))
