"""Where the scorecard's fits in this process spend their time, and how often they pass over the rows."""

import contextlib
import logging
from collections import Counter
from collections.abc import Iterator
from typing import Any
from unittest import mock

from dac_tasks.rules.scorecard import fitting
from dac_tasks.rules.scorecard.data.shards import LocalShards
from dac_tasks.stages.passes.disk_shards import DiskShards


class Phases(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.seconds, self.passes = Counter[str](), 0

    def emit(self, record: logging.LogRecord) -> None:
        self.seconds.update(record.args)

    def __str__(self) -> str:
        return f"{self.passes:,} passes; " + ", ".join(
            f"{name} {own:.1f} s" for name, own in self.seconds.items()
        )


@contextlib.contextmanager
def watched() -> Iterator[Phases]:
    phases = Phases()

    def counted(method: Any) -> Any:
        def call(*arguments: Any) -> Any:
            phases.passes += 1
            return method(*arguments)

        return call

    with contextlib.ExitStack() as stack:
        for kind in (LocalShards, DiskShards):
            for name in ("total", "exchange"):
                stack.enter_context(mock.patch.object(kind, name, counted(getattr(kind, name))))
        fitting.logger.setLevel(logging.DEBUG)
        fitting.logger.addHandler(phases)
        stack.callback(fitting.logger.removeHandler, phases)
        yield phases
