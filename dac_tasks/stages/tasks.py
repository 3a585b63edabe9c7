"""Carries a user's fault from a Spark task to the driver as a message, without retries or a traceback."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dac_tasks.errors import DacError


@dataclass(frozen=True)
class Guarded:
    work: Callable[[Any], Any]

    def __call__(self, item: Any) -> Any:
        try:
            return self.work(item)
        except DacError as error:
            return error


def raise_first(results: list[Any]) -> list[Any]:
    for result in results:
        if isinstance(result, DacError):
            raise result
    return results
