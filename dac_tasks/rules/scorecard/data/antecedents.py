"""
Rules as arrays. A run of cells is one number, `first << 32 | end`. An antecedent is a line of runs, at most
one for each column, falling and filled up with zeros. A line of zeros matches every row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dac_tasks.rules.sampling import scramble
from dac_tasks.rules.scorecard.data.vocabulary import Vocabulary

NO_SIGN = 2  # of a rule that any points would make break a direction


def packed(first: Any, end: Any) -> np.ndarray:
    return np.asarray(first, np.int64) << 32 | end


def unpacked(runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return runs >> 32, runs & 0xFFFFFFFF


@dataclass(frozen=True)
class Rules:
    antecedents: np.ndarray  # (rules, width)
    margins: np.ndarray  # the one that each adds its points to: always 0 with two classes, else its class

    @classmethod
    def of(cls, runs: np.ndarray, margins: Any, width: int) -> "Rules":
        """`runs` has a line for each rule, in any order and no longer than `width`."""
        antecedents = np.zeros((len(runs), width), np.int64)
        antecedents[:, : runs.shape[1]] = -np.sort(-runs, axis=1)
        return cls(antecedents, np.broadcast_to(margins, len(runs)).astype(np.int32))

    @classmethod
    def joined(cls, parts: Sequence["Rules"]) -> "Rules":
        return cls(
            np.concatenate([part.antecedents for part in parts]),
            np.concatenate([part.margins for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.margins)

    def __getitem__(self, chosen: Any) -> "Rules":
        return Rules(self.antecedents[chosen], self.margins[chosen])

    @property
    def width(self) -> int:
        return self.antecedents.shape[1]

    @property
    def column_counts(self) -> np.ndarray:
        return np.count_nonzero(self.antecedents, axis=1)

    def keys(self) -> np.ndarray:
        """A 64-bit hash of each rule."""
        keys = scramble(self.margins.astype(np.uint64) + np.uint64(1))
        for runs in self.antecedents.T:
            keys = scramble(keys + runs.astype(np.uint64))
        return keys

    def distinct(self) -> np.ndarray:
        """The positions of the rules that repeat no earlier one."""
        return np.sort(np.unique(self.keys(), return_index=True)[1])

    def narrowed(self, runs: np.ndarray, vocabulary: Vocabulary) -> "Rules":
        """Each rule with one more run, which replaces the one that it has in that column. 0 adds none."""
        columns = vocabulary.column_of(self.antecedents >> 32)
        replaced = (columns == vocabulary.column_of(runs >> 32)[:, None]) & (runs > 0)[:, None]
        lines = np.column_stack([np.where(replaced, 0, self.antecedents), runs])
        return Rules(-np.sort(-lines, axis=1)[:, :-1], self.margins)

    def shortened(self) -> tuple["Rules", np.ndarray, np.ndarray]:
        """Each rule of several columns without each of them; also which rule, and the run that it lost."""
        rules, places = np.nonzero((self.antecedents > 0) & (self.column_counts > 1)[:, None])
        lines = np.where(np.arange(self.width) == places[:, None], 0, self.antecedents[rules])
        return Rules.of(lines, self.margins[rules], self.width), rules, self.antecedents[rules, places]

    def lengths(self, vocabulary: Vocabulary) -> np.ndarray:
        """In conditions, of which a range with two ends has two."""
        first, end = unpacked(self.antecedents)
        columns, starts = vocabulary.column_of(first), vocabulary.starts
        two_ended = vocabulary.numeric[columns] & (first > starts[columns]) & (end < starts[columns + 1] - 1)
        return self.column_counts + two_ended.sum(axis=1)

    def signs(self, vocabulary: Vocabulary) -> np.ndarray:
        """
        The sign that each rule's points must have to keep the monotone columns' directions, or 0 for either.
        A sum of monotone rules is monotone, on every row.
        """
        if not vocabulary.directions.any():
            return np.zeros(len(self), np.int8)
        first, end = unpacked(self.antecedents)
        columns, starts = vocabulary.column_of(first), vocabulary.starts
        missing = starts[columns + 1] - 1
        directions = vocabulary.directions[columns] * ((self.antecedents > 0) & (first < missing))
        steps = np.hstack([directions * (first > starts[columns]), -directions * (end < missing)])
        positive, negative = (steps > 0).any(axis=1), (steps < 0).any(axis=1)
        return np.where(positive & negative, NO_SIGN, positive.astype(np.int8) - negative).astype(np.int8)
