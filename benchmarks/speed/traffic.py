"""The bytes that a scorecard's round would move between Spark's processes, counted in this one."""

import pickle
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

from benchmarks import splits
from dac_tasks.modelling.training import train
from dac_tasks.rules.progress import Round
from dac_tasks.rules.scorecard import fitting
from dac_tasks.rules.scorecard.data.shards import LocalShards
from dac_tasks.settings import Settings


def round_bytes(work: Path, rows: int, repeats: int) -> None:
    split = splits.criteo()
    counts, after_rounds, rows = Counter[str](), [], split.training.num_rows

    class Counting(LocalShards):
        def share(self, value: Any) -> Any:
            counts["broadcast"] += _size(value)
            return super().share(value)

        def total(self, term: Callable) -> Any:
            sums = super().total(term)
            counts.update(passes=1, sums=sums.nbytes)
            return sums

        def exchange(self, send: Callable, receive: Callable, groups: int) -> Any:
            counts["shuffled"] += sum(super().exchange(send, lambda _, messages: _size(messages), groups))
            counts["kept"] = sum(_size(shard._slots) for shard in self._shards)
            return super().exchange(send, receive, groups)

    def watch(_: Round) -> None:
        after_rounds.append(counts.copy())

    # So little memory makes many groups, as on a cluster, where a row is sent for each of its parents.
    with mock.patch.object(fitting, "LocalShards", Counting):
        train(split.training, split.description, Settings(task_memory=16), split.name, watch)
    rounds, moved = len(after_rounds) - 1, after_rounds[-1] - after_rounds[0]
    print(f"{split.name}: {rows:,} real rows, {rounds} rounds, {counts['passes']} passes in all")
    print(f"  a round makes {moved['passes'] / rounds:.0f} passes, and moves", end=" ")
    print(f"{moved['shuffled'] / rounds / rows:.0f} bytes a row in its shuffle,", end=" ")
    print(f"{moved['sums'] / rounds / 1e6:.1f} MB of sums from each task,", end=" ")
    print(f"and {moved['broadcast'] / rounds / 1e6:.1f} MB of broadcasts to each executor")
    print(f"  executors keep {counts['kept'] / rows:.0f} bytes a row", flush=True)


def _size(value: Any) -> int:
    return len(pickle.dumps(value, protocol=5))
