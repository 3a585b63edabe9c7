"""Spark sessions, and the way in which the stages hand work to one."""

import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Protocol, TypeVar

import pyspark
from py4j.protocol import Py4JError
from pyspark.sql import SparkSession

from dac_tasks.errors import DacError
from dac_tasks.runtime import spark_conf
from dac_tasks.runtime.spark_versions import check_spark_version
from dac_tasks.stages.workers.executors import check_python, packed_code
from dac_tasks.stages.workers.tasks import Guarded, raise_first

Item = TypeVar("Item")
Result = TypeVar("Result")


class Spark(Protocol):
    """The part of a session that the stages use. Spark SQL takes seconds to start, and few jobs need it."""

    sparkContext: pyspark.SparkContext


@contextmanager
def submitted_spark() -> Iterator[Spark]:
    """As spark-submit has configured it, with executors that can run the stages."""
    check_spark_version(pyspark.__version__, f"The Spark at {os.environ.get('SPARK_HOME')}")
    pyspark.SparkContext._ensure_initialized()  # before this, a SparkConf does not show the site's defaults
    conf = pyspark.SparkConf()
    is_local = spark_conf.is_local(conf.get("spark.master"))
    if conf.get("spark.master").startswith("spark://"):
        conf.setIfMissing("spark.cores.max", str(spark_conf.STANDALONE_CORES))
    context = pyspark.SparkContext(conf=conf)
    try:
        context.setLogLevel("WARN")
        with tempfile.TemporaryDirectory(prefix="dac-") as folder:
            if not is_local:
                # Not --py-files or PYTHONPATH, which would replace the site's own.
                context.addPyFile(str(packed_code(Path(folder))))
                check_python(context)
            yield SimpleNamespace(sparkContext=context)
    finally:
        # Only the JVM's half: Python's waits a second for a thread that ends with the process anyway.
        with suppress(Py4JError):
            context._jsc.stop()


def local_session(
    name: str, cores: int | None = None, memory: str = "2g", more: Mapping[str, str] = {}
) -> SparkSession:
    """A session on this machine that listens on loopback only, for work outside the DAG."""
    os.environ.update(spark_conf.LOCAL_ENVIRONMENT)
    conf = (
        spark_conf.ANYWHERE | spark_conf.LOCAL | {"spark.driver.memory": memory, "spark.log.level": "ERROR"}
    )
    builder = SparkSession.builder.master(f"local[{cores or '*'}]").appName(name)
    return builder.config(map={**conf, **more}).getOrCreate()


def each(spark: Spark, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """
    Runs one Spark task for each item. Tasks read and write their own files with Arrow and return only
    small summaries, because moving strings through the JVM costs more than the algorithm.
    """
    return raise_first(outcomes(spark, work, items))


def outcomes(spark: Spark, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result | DacError]:
    """Like `each`, with a user's fault in the place of its result."""
    return spark.sparkContext.parallelize(items, len(items)).map(Guarded(work)).collect() if items else []


def few_tasks(spark: Spark, pieces: int) -> int:
    """For work that pays for every task, in a shuffle or in each of many passes: up to 16 pieces to one."""
    return min(pieces, max(task_slots(spark.sparkContext), pieces // 16))


def task_slots(context: pyspark.SparkContext) -> int:
    """The tasks that can run at once. Under dynamic allocation, a job grows only if it has more tasks."""
    conf, present = context.getConf(), context.defaultParallelism
    is_dynamic = conf.get("spark.dynamicAllocation.enabled", "false").lower() == "true"
    if not is_dynamic or spark_conf.is_local(context.master) or conf.contains("spark.default.parallelism"):
        return present
    executors = int(conf.get("spark.dynamicAllocation.maxExecutors", str(spark_conf.DYNAMIC_EXECUTORS)))
    cores = executors * int(conf.get("spark.executor.cores", "1"))
    cores = min(cores, int(conf.get("spark.cores.max", str(cores))))
    return max(present, cores // int(conf.get("spark.task.cpus", "1")))
