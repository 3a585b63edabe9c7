"""
How the learner reaches rows. It never holds them: it asks for sums over shards, and for exchanges in which
each shard sends a message to each of some groups. Threads do that here, and Spark in the `weigh` stage.
"""

import functools
import itertools
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import pyarrow as pa

from dac_tasks.rules.encoding import compact
from dac_tasks.rules.hashing import combined, row_hashes
from dac_tasks.rules.units import Ties, Units

SHARD_CELLS, SHARD_ROWS = 2**23, (2**16, 2**18)  # caps on memory: so many cells, within these rows
LEAST_SPLIT_ROWS = 16_000  # tuned on time: below this, a second thread costs more than it saves

Value = TypeVar("Value")
Result = TypeVar("Result")


class Rows(NamedTuple):
    features: pa.Table
    labels: np.ndarray  # positions among the classes
    ids: np.ndarray
    ties: Ties | None = None  # None if each row is one independent row
    unseen: np.ndarray | None = None  # whether the starting model has not seen each; None if that is unknown

    def as_observations(self, units: Units) -> "Rows":
        """Weights become observations. Copies become one row, so that they and a weight learn the same."""
        features, labels, ids, ties, unseen = self
        if ties is None:
            return self
        weights = (np.ones(len(ids)) if ties.weights is None else ties.weights) * units.worth
        kept = np.flatnonzero(weights > 0)
        if units.copies:
            sides = [] if unseen is None else [unseen]
            sides += [] if ties.order is None else [ties.order.view(np.uint64)]
            ids = combined([row_hashes(features), labels, ties.units, *sides], len(ids))
            _, firsts, places = np.unique(ids[kept], return_index=True, return_inverse=True)
            weights[kept[firsts]], kept = np.bincount(places, weights[kept]), kept[firsts]
        own = ties._replace(weights=weights).taken(kept)
        return Rows(compact(features.take(kept)), labels[kept], ids[kept], own, taken(unseen, kept))

    @property
    def weights(self) -> np.ndarray | None:
        return None if self.ties is None else self.ties.weights

    @property
    def counts(self) -> np.ndarray | None:
        """The weights as whole numbers of at least 1, for choosing what may get a rule."""
        return None if self.weights is None else np.maximum(np.rint(self.weights), 1)


def taken(line: np.ndarray | None, places: np.ndarray) -> np.ndarray | None:
    return None if line is None else line[places]


class Shard(Protocol):
    def read(self) -> Rows: ...

    def cached(self, slot: str, key: str, compute: Callable[[], Value]) -> Value:
        """`compute()`, which may be remembered until `slot` is asked for under another key."""


class Shared(Generic[Value]):
    """A value that many passes need, and that is sent to each executor once."""

    def __init__(self, holder: Any) -> None:
        self.key, self._holder = uuid.uuid4().hex, holder

    @property
    def value(self) -> Value:
        return self._holder.value


class Shards(Protocol):
    task_bytes: int  # what the messages to one group may take

    @property
    def workers(self) -> int: ...

    def share(self, value: Value) -> Shared[Value]: ...

    def total(self, term: Callable[[Shard], np.ndarray]) -> np.ndarray:
        """The sum over the shards, in double precision."""

    def exchange(
        self,
        send: Callable[[Shard], Callable[[int], Any]],
        receive: Callable[[int, list[Any]], Result],
        groups: int,
    ) -> list[Result]:
        """
        For each group, `receive(group, [send(shard)(group) for shard in shards])`. A result must be no view
        of the messages, whose room the next exchange may take.
        """


class Totals(NamedTuple):
    """Of all shards. The three agree unless rows have ties."""

    class_rows: np.ndarray  # see `Rows.counts`
    class_weights: np.ndarray
    stored_rows: int  # which a pass costs
    has_ties: bool = False

    @classmethod
    def of(cls, shards: Shards, classes: int) -> "Totals":
        rows, weights, stored, tied = shards.total(functools.partial(_class_sums, classes))
        return cls(rows.astype(np.int64), weights, int(stored.sum()), bool(tied.any()))


def _class_sums(classes: int, shard: Shard) -> np.ndarray:
    rows = shard.read()
    tied = np.full(len(rows.ids), rows.ties is not None)
    return np.stack(
        [np.bincount(rows.labels, line, classes) for line in (rows.counts, rows.weights, None, tied)]
    )


def shard_bounds(rows: int, columns: int) -> list[tuple[int, int]]:
    """Equal stretches that depend on the table's shape alone, so that sums round alike everywhere."""
    most = int(np.clip(SHARD_CELLS // max(columns, 1), *SHARD_ROWS))
    count = 1 if rows < LEAST_SPLIT_ROWS else 2 * -(-rows // (2 * most))
    return list(itertools.pairwise(rows * at // count for at in range(count + 1)))


def group_count(shards: Shards, message_bytes: float) -> int:
    """Enough groups for every worker, and for each group's messages to fit in a task."""
    return shards.workers * max(1, int(np.ceil(message_bytes / shards.task_bytes / shards.workers)))


def summed(terms: Iterable[np.ndarray]) -> np.ndarray:
    remaining = iter(terms)
    total = next(remaining).astype(np.float64)
    for term in remaining:
        total += term
    return total


class LocalShard:
    def __init__(self, read: Callable[[], Rows]) -> None:
        self._read = read
        self._slots: dict[str, tuple[str, Any]] = {}

    def read(self) -> Rows:
        return self._read()

    def cached(self, slot: str, key: str, compute: Callable[[], Value]) -> Value:
        if self._slots.get(slot, (None,))[0] != key:
            self._slots.pop(slot, None)  # so that the old value and the new are never held together
            self._slots[slot] = key, compute()
        return self._slots[slot][1]


class _Unsent(NamedTuple):
    value: Any


class LocalShards:
    """Shards in this process. The compiled loops release the interpreter's lock, so threads scale."""

    def __init__(
        self, shards: Sequence[Shard], task_bytes: int, threads: Executor | None = None, workers: int = 1
    ) -> None:
        self._shards, self.task_bytes = shards, task_bytes
        self._threads, self.workers = threads, workers

    def share(self, value: Value) -> Shared[Value]:
        return Shared(_Unsent(value))

    def total(self, term: Callable[[Shard], np.ndarray]) -> np.ndarray:
        return summed(self._map(term, self._shards))

    def exchange(
        self,
        send: Callable[[Shard], Callable[[int], Any]],
        receive: Callable[[int, list[Any]], Result],
        groups: int,
    ) -> list[Result]:
        senders = list(self._map(send, self._shards))
        return list(self._map(lambda at: receive(at, [sender(at) for sender in senders]), range(groups)))

    def _map(self, work: Callable[[Any], Result], items: Sequence[Any]) -> Iterator[Result]:
        return self._threads.map(work, items) if self._threads and len(items) > 1 else map(work, items)
