"""
The scorecard learner's shards, on a cluster. A pass is one job. What a shard has worked out is kept on its
executor's own disk. A task that runs elsewhere works it out again.
"""

import functools
import itertools
import math
import os
import pickle
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pyspark import RDD, Broadcast, StorageLevel

from dac_tasks.rules.scorecard.data.shards import Result, Shard, Shared, Value, summed
from dac_tasks.stages.passes.disk_shards import DiskShard, Reader
from dac_tasks.stages.workers.session import Spark, few_tasks, task_slots
from dac_tasks.stages.workers.tasks import spare_the_collector

CHUNK_BYTES = 2**20  # a cap on a shuffled record, so that the JVM's heap need not hold a message
MOST_COLLECTED = 32  # a cap on the sums that the driver takes at once; more are added up on executors first


class SparkShards:
    """`readers` are pickled, one for each shard. Use it in a `with` block."""

    def __init__(self, spark: Spark, readers: Sequence[Reader], task_bytes: int) -> None:
        self._spark, self._context, self.task_bytes = spark, spark.sparkContext, task_bytes
        rows_key = os.urandom(8).hex()
        self._places = [(number, rows_key, read) for number, read in enumerate(readers)]
        self._placed: tuple[int, RDD] | None = None
        self._unused: list[Broadcast] = []

    def __enter__(self) -> "SparkShards":
        return self

    def __exit__(self, *_: object) -> None:
        self._destroy_unused()
        if self._placed:
            self._placed[1].unpersist()

    @property
    def workers(self) -> int:
        return task_slots(self._context)

    def share(self, value: Value) -> Shared[Value]:
        self._destroy_unused()
        broadcast = self._context.broadcast(value)
        shared: Shared[Value] = Shared(broadcast)
        # Not destroyed at once: the collector may run in the middle of another call to the JVM.
        weakref.finalize(shared, self._unused.append, broadcast)
        return shared

    def total(self, term: Callable[[Shard], np.ndarray]) -> np.ndarray:
        sums = self._shards().mapPartitionsWithIndex(functools.partial(_task_total, term))
        if (tasks := sums.getNumPartitions()) > MOST_COLLECTED:
            groups = math.isqrt(tasks)
            grouped = sums.keyBy(lambda numbered: numbered[0] % groups).partitionBy(groups, int).values()
            sums = grouped.mapPartitionsWithIndex(lambda group, own: [(group, _in_order(own))])
        return _in_order(sums.collect())

    def exchange(
        self,
        send: Callable[[Shard], Callable[[int], Any]],
        receive: Callable[[int, list[Any]], Result],
        groups: int,
    ) -> list[Result]:
        chunks = self._shards().flatMap(functools.partial(_sent, send, groups)).partitionBy(groups, int)
        return chunks.values().mapPartitionsWithIndex(functools.partial(_received, receive)).collect()

    def _shards(self) -> RDD:
        """Persisted, as Spark then sends a shard's tasks to one executor. Dealt anew if executors change."""
        executors = len(self._context._jsc.sc().statusTracker().getExecutorInfos())  # as Spark 3.5 allows
        if self._placed is None or self._placed[0] != executors:
            if self._placed:
                self._placed[1].unpersist()
            places = self._context.parallelize(self._places, few_tasks(self._spark, len(self._places)))
            self._placed = executors, places.persist(StorageLevel.MEMORY_AND_DISK)
        return self._placed[1]

    def _destroy_unused(self) -> None:
        while self._unused:
            self._unused.pop().destroy()


def _shard(number: int, rows_key: str, read: Reader) -> DiskShard:
    # Spark names its scratch folders to every Python worker, and removes them when the job ends.
    folders = os.environ["SPARK_LOCAL_DIRS"].split(",")
    return DiskShard(Path(folders[number % len(folders)], f"dac-shard-{number}"), rows_key, read)


def _task_total(term: Callable[[Shard], np.ndarray], task: int, places: Iterable[tuple]) -> list[tuple]:
    spare_the_collector()
    return [(task, summed(term(_shard(*place)) for place in places))]


def _in_order(numbered: Iterable[tuple[int, np.ndarray]]) -> np.ndarray:
    """Rounding then does not depend on which task ends first."""
    return summed(part for _, part in sorted(numbered, key=lambda pair: pair[0]))


def _sent(send: Callable[[Shard], Callable[[int], Any]], groups: int, place: tuple) -> Iterator[tuple]:
    message_to = send(_shard(*place))
    for group in range(groups):
        message = pickle.dumps(message_to(group), protocol=5)
        for start in range(0, len(message), CHUNK_BYTES):
            yield group, (place[0], start, message[start : start + CHUNK_BYTES])


def _received(
    receive: Callable[[int, list[Any]], Result], group: int, chunks: Iterable[tuple]
) -> list[Result]:
    waiting, messages = sorted(chunks, reverse=True), []
    in_order = (waiting.pop() for _ in range(len(waiting)))  # which frees each chunk once it is read
    for _, own in itertools.groupby(in_order, key=lambda chunk: chunk[0]):
        messages.append(pickle.loads(b"".join(chunk[2] for chunk in own)))
    return [receive(group, messages)]
