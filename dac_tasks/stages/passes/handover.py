"""Large records of a shuffle. On one machine they go through files, and the JVM moves only their names."""

import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyspark import SparkFiles

from dac_tasks.runtime import spark_conf
from dac_tasks.stages.workers.session import Spark

Payload = bytes | Path


@contextmanager
def handover(spark: Spark) -> Iterator[Path | None]:
    """The folder, or None on a cluster. It is in Spark's own scratch space, where the shuffle would be."""
    if not spark_conf.is_local(spark.sparkContext.master):
        yield None
        return
    with tempfile.TemporaryDirectory(dir=SparkFiles.getRootDirectory(), ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def sent(data: bytes, via: Path | None) -> Payload:
    if via is None:
        return data
    (path := via / uuid.uuid4().hex).write_bytes(data)
    return path


def received(payload: Payload) -> bytes:
    return payload if isinstance(payload, bytes) else payload.read_bytes()
