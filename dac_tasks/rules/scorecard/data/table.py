"""The training rows as cells."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scorecard.data.antecedents import unpacked
from dac_tasks.rules.scorecard.data.shards import Shard, Shards, Shared
from dac_tasks.rules.scorecard.data.vocabulary import Vocabulary


class Encoded(NamedTuple):
    cells: np.ndarray  # (columns, rows)
    labels: np.ndarray
    held_out_draws: np.ndarray  # uniform numbers that follow from the rows' ids
    sample_draws: np.ndarray


@dataclass(frozen=True)
class Encoder:
    """All that a task needs to get its shard's cells."""

    vocabulary: Shared[Vocabulary]
    seed: int

    def __call__(self, shard: Shard) -> Encoded:
        def encoded() -> Encoded:
            rows = shard.read()
            draws = [uniform(rows.ids, self.seed, purpose) for purpose in ("held out", "sample")]
            below_one = (np.minimum(line, 1 - 2.0**-24).astype(np.float32) for line in draws)
            return Encoded(self.vocabulary.value.cells_of(rows), rows.labels.astype(np.int32), *below_one)

        return shard.cached("cells", self.vocabulary.key, encoded)


class Table:
    """What the driver knows of the rows: counts."""

    def __init__(self, shards: Shards, vocabulary: Vocabulary, class_rows: np.ndarray, seed: int) -> None:
        self.shards, self.vocabulary, self.class_rows, self.seed = shards, vocabulary, class_rows, seed
        self.rows, self.columns = int(class_rows.sum()), len(vocabulary.known)
        self.encoder = Encoder(shards.share(vocabulary), seed)
        self.cell_rows = shards.total(functools.partial(_cell_rows, self.encoder, vocabulary.starts[-1]))
        self._rows_before = np.append(0, np.cumsum(self.cell_rows))

    @property
    def smoothed_class_rows(self) -> np.ndarray:
        """With half a row more each (Jeffreys' prior), so that every class's rate has a logarithm."""
        return self.class_rows + 0.5

    def rows_in(self, runs: np.ndarray) -> np.ndarray:
        """How many rows are in each run of cells; all of them for 0, which is no condition."""
        first, end = unpacked(runs)
        return np.where(runs > 0, self._rows_before[end] - self._rows_before[first], self.rows)


def _cell_rows(encoder: Encoder, cells: int, shard: Shard) -> np.ndarray:
    return np.bincount(encoder(shard).cells.ravel(), minlength=cells)
