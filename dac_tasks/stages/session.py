"""Spark sessions, and the way in which the stages hand work to one."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import pyspark
from pyspark.sql import SparkSession

from dac_tasks import spark_conf
from dac_tasks.spark_versions import check_spark_version
from dac_tasks.stages.workers.executors import check_python, packed_code
from dac_tasks.stages.workers.tasks import Guarded, raise_first

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextmanager
def submitted_session() -> Iterator[SparkSession]:
    """The session that spark-submit has configured, with executors that can run the stages."""
    check_spark_version(pyspark.__version__, f"The Spark at {os.environ.get('SPARK_HOME')}")
    pyspark.SparkContext._ensure_initialized()  # before this, a SparkConf does not show the site's defaults
    conf = pyspark.SparkConf()
    is_local = spark_conf.is_local(conf.get("spark.master"))
    if conf.get("spark.master").startswith("spark://"):
        conf.setIfMissing("spark.cores.max", str(spark_conf.STANDALONE_CORES))
    spark = SparkSession.builder.config(conf=conf).getOrCreate()
    try:
        spark.sparkContext.setLogLevel("WARN")
        with tempfile.TemporaryDirectory(prefix="dac-") as folder:
            if not is_local:
                # Not --py-files or PYTHONPATH, which would replace the site's own.
                spark.sparkContext.addPyFile(str(packed_code(Path(folder))))
                check_python(spark)
            yield spark
    finally:
        spark.stop()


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
