"""Work on several cores of this process. Arrow, NumPy and the compiled code let go of Python's lock."""

import collections
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

MOST_THREADS = 16  # a cap on the blocks of rows in memory

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """Arrow's, which follows OMP_NUM_THREADS and `pyarrow.set_cpu_count`. A Spark task has one."""
    import pyarrow as pa

    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else MOST_THREADS
    return min(pa.cpu_count(), allowed, MOST_THREADS)


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, and only a few items ahead of its reader. Results come before a later item's fault."""
    if (threads := thread_count()) == 1:
        yield from map(work, items)
        return
    waiting: collections.deque[Future[Result]] = collections.deque()
    with ThreadPoolExecutor(threads) as pool:
        remaining = iter(items)
        while True:
            try:
                item = next(remaining)
            except StopIteration:
                break
            except Exception:
                yield from (future.result() for future in waiting)
                raise
            waiting.append(pool.submit(work, item))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)


def read_ahead(read: Callable[[], bytes]) -> Iterator[bytes]:
    """What `read` gives until it is empty. The next piece is fetched while the last is worked on."""
    with ThreadPoolExecutor(1) as pool:
        piece = read()
        while piece:
            following = pool.submit(read)
            yield piece
            piece = following.result()
