"""Times work, watches its memory, and prints ratios."""

import contextlib
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import psutil


@dataclass
class Timed:
    name: str
    seconds: list[float] = field(default_factory=list)
    peak_bytes: int = 0  # of any one process: this one or a descendant
    total_bytes: int = 0  # the peak of all those together
    result: Any = None

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)

    def __str__(self) -> str:
        spread = f" ({min(self.seconds):.2f} to {max(self.seconds):.2f}, {len(self.seconds)} runs)"
        seconds = f"{self.median:.2f} s{spread if len(self.seconds) > 1 else ''}"
        return f"{self.name}: {seconds}, {self.peak_bytes / 1e9:.2f} GB ({self.total_bytes / 1e9:.2f} in all)"


@contextlib.contextmanager
def _watching_memory(timed: Timed) -> Iterator[None]:
    done, me = threading.Event(), psutil.Process()

    def watch() -> None:
        while True:
            sizes = [0]
            for process in [me, *me.children(recursive=True)]:
                with contextlib.suppress(psutil.Error):
                    sizes.append(process.memory_info().rss)
            timed.peak_bytes, timed.total_bytes = (
                max(timed.peak_bytes, *sizes),
                max(timed.total_bytes, sum(sizes)),
            )
            if done.wait(0.25):
                return

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()


def timed(name: str, work: Callable[[], Any], repeats: int = 1, warm_up: bool = False) -> Timed:
    """A warm-up leaves compilation and first imports out of the time."""
    measured = Timed(name)
    if warm_up:
        work()
    with _watching_memory(measured):
        for _ in range(repeats):
            measured.result = None
            started = time.perf_counter()
            measured.result = work()
            measured.seconds.append(time.perf_counter() - started)
    return measured


def show(measured: Timed, auroc: float | None = None) -> None:
    print(f"  {measured}" + ("" if auroc is None else f", AUROC {auroc:.4f}"), flush=True)


def show_ratio(upper: Timed, lower: Timed, target: str) -> None:
    print(f"  {upper.name} / {lower.name} = {upper.median / lower.median:.2f} (target: {target})", flush=True)
