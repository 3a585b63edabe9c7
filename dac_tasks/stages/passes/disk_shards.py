"""
Shards that keep what they have worked out in files, so that a process maps one at a time. Where Spark runs on
one machine, threads go through them: a Spark job for each pass would cost more than most passes do.
"""

import contextlib
import functools
import mmap
import os
import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from dac_tasks.rules.scorecard.data.shards import LocalShard, LocalShards, Result, Rows, Shard, Value, summed

ALIGNMENT = 64  # derived: Arrow's

Reader = Callable[[], Rows]


class DiskShard(LocalShard):
    def __init__(self, folder: Path, rows_key: str, read: Reader) -> None:
        super().__init__(read)
        self._folder, self._rows_key = folder, rows_key

    def read(self) -> Rows:
        return self.cached("rows", self._rows_key, super().read)

    def cached(self, slot: str, key: str, compute: Callable[[], Value]) -> Value:
        return super().cached(slot, key, functools.partial(_stored, self._folder / slot, key, compute))


class DiskShards(LocalShards):
    """The `folder` must be empty. The threads share the memory of one task."""

    def __init__(
        self, readers: Sequence[Reader], folder: Path, task_bytes: int, threads: Executor, workers: int
    ) -> None:
        super().__init__([], task_bytes // workers, threads, workers)
        self._readers, self._folder = readers, folder

    def total(self, term: Callable[[Shard], np.ndarray]) -> np.ndarray:
        return summed(self._map(lambda number: term(self._shard(number)), range(len(self._readers))))

    def exchange(
        self,
        send: Callable[[Shard], Callable[[int], Any]],
        receive: Callable[[int, list[Any]], Result],
        groups: int,
    ) -> list[Result]:
        def sent(number: int) -> list[Path]:
            message_to = send(self._shard(number))
            paths = [self._folder / f"message-{number}-{group}" for group in range(groups)]
            for group, path in enumerate(paths):
                _write(path, "", message_to(group))
            return paths

        def received(group: int) -> Result:
            return receive(group, [_read(paths[group])[1]() for paths in files])

        files = list(self._map(sent, range(len(self._readers))))
        return list(self._map(received, range(groups)))

    def _shard(self, number: int) -> DiskShard:
        return DiskShard(self._folder / f"shard-{number}", "", self._readers[number])


def _stored(path: Path, key: str, compute: Callable[[], Value]) -> Value:
    with contextlib.suppress(FileNotFoundError):
        stored_key, load = _read(path)
        if stored_key == key:
            return load()
    value = compute()
    path.parent.mkdir(exist_ok=True)
    path.unlink(missing_ok=True)  # ext4 writes a file out at once if it is renamed over another
    _write(unfinished := path.with_name(f".{os.getpid()}"), key, value)  # Spark may run a task twice at once
    unfinished.rename(path)
    return value


def _write(path: Path, key: str, value: Any) -> None:
    """A pickled head, and then the value's arrays. Writing over a file costs far less than making one."""
    buffers = list[pickle.PickleBuffer]()
    body = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    path.touch()
    with path.open("r+b") as out:
        pickle.dump((key, body, [buffer.raw().nbytes for buffer in buffers]), out)
        for buffer in buffers:
            out.write(bytes(-out.tell() % ALIGNMENT))
            out.write(buffer.raw())


def _read(path: Path) -> tuple[str, Callable[[], Any]]:
    """The key, and what loads the value. Its arrays are mapped and not copied."""
    with path.open("rb") as file:
        key, body, sizes = pickle.load(file)
        end, arrays = file.tell(), []
        whole = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    for size in sizes:
        end += -end % ALIGNMENT + size
        arrays.append(whole[end - size : end])
    return key, functools.partial(pickle.loads, body, buffers=arrays)
