"""Work on several cores of this process. Arrow, NumPy and the compiled code let go of Python's lock."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

LEAST_ROWS = 16_384  # tuned on time: with fewer, threads only wait for Python's lock

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """Arrow's, which follows OMP_NUM_THREADS and `pyarrow.set_cpu_count`. A Spark task has one."""
    import pyarrow as pa

    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else pa.cpu_count()
    return min(pa.cpu_count(), allowed)


def in_threads(work: Callable[[Item], Result], items: Iterable[Item], rows: int) -> list[Result]:
    """For the columns, or the stretches, of so many rows."""
    if rows < LEAST_ROWS or (threads := thread_count()) == 1:
        return list(map(work, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def in_stretches(work: Callable[[int, int], Any], rows: int) -> None:
    """Calls `work` with the start and the end of a stretch of the rows for each thread."""
    count = 1 if rows < LEAST_ROWS else thread_count()
    in_threads(lambda at: work(rows * at // count, rows * (at + 1) // count), range(count), rows)


def one_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """Another thread makes the next item while the last is worked on. No item may be None."""
    with ThreadPoolExecutor(1) as pool:
        item = next(items, None)
        while item is not None:
            following = pool.submit(next, items, None)
            yield item
            item = following.result()
