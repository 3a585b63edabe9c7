"""What a Spark task does around its work."""

import gc
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dac_tasks.errors import DacError

_tasks_done = itertools.count(1)  # by this Python worker


def spare_the_collector() -> None:
    """Spark collects garbage after every task, and going through Numba's objects outlasts a short one."""
    if next(_tasks_done).bit_count() == 1:  # now and then, as more code is loaded
        gc.collect()
        gc.freeze()


@dataclass(frozen=True)
class Guarded:
    """Carries a user's fault to the driver as a message, without retries or a traceback."""

    work: Callable[[Any], Any]

    def __call__(self, item: Any) -> Any:
        try:
            return self.work(item)
        except DacError as error:
            return error
        finally:
            spare_the_collector()


def raise_first(results: list[Any]) -> list[Any]:
    for result in results:
        if isinstance(result, DacError):
            raise result
    return results
