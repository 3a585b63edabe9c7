"""Rules that are taken a family at a time: a column's values or ranges, or two crossed columns' values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.design import Lookups, Rows, row_major
from dac_tasks.rules.scorecard.scaling import nested_ranges
from dac_tasks.rules.scorecard.vocabulary import ABOVE, AT_MOST, MISSING, least_count, tidied, widened

CATEGORIES, RANGES, GAPS, CROSSES = range(4)  # the kinds of family; all `is missing` rules are one
# Crosses take every combination if they can, as its very presence tells; or else only the commonest.
ALL_COMBINATIONS, COMMONEST_COMBINATIONS = 250_000, 50_000


class Values(NamedTuple):
    terms: np.ndarray
    parts: list[Lookups]
    nested: np.ndarray
    sizes: np.ndarray  # of each family; they follow one another, and none is empty
    kinds: np.ndarray
    # A family's points may lean on this: for values the log of their frequency, for ranges their direction.
    trend: np.ndarray
    novelty: np.ndarray  # what the trend gains for a row that is not among those counted
    recurrence: np.ndarray  # how many of as many new rows a rule can expect, for each row that it has

    def by_family(self, amounts: np.ndarray) -> np.ndarray:
        return np.add.reduceat(amounts, np.cumsum(self.sizes) - self.sizes)

    def by_rule(self, amounts: np.ndarray) -> np.ndarray:
        return np.repeat(amounts, self.sizes)


def single_values(rows: Rows, least: int, width: int) -> Values:
    """Ranges point outwards from the median, so that the typical row meets few of them."""
    words = rows.vocabulary
    counts = words.counts(rows.cells)
    at_most, above = np.flatnonzero(words.operator == AT_MOST), np.flatnonzero(words.operator == ABOVE)
    ranges = np.where(counts[at_most] < counts[above], at_most, above)
    met = np.sort(np.concatenate([np.flatnonzero(~words.is_range), ranges]))
    kind = np.select([words.is_range[met], words.operator[met] == MISSING], [RANGES, GAPS], CATEGORIES)
    names, family = np.unique(np.where(kind == GAPS, 0, words.column[met]) * 4 + kind, return_inverse=True)
    order = np.argsort(family, kind="stable")
    met, kind, family = met[order], kind[order], family[order]
    directions = np.where(words.operator[met] == ABOVE, 1, -1) / np.bincount(family)[family]
    trend, novelty, recurrence = _frequency_terms(np.maximum(counts[met], 1), family, least)
    terms = widened(met[:, None], width)
    return Values(
        terms=terms,
        parts=[rows.lookups(met)],
        nested=nested_ranges(words, terms),
        sizes=np.bincount(family),
        kinds=names % 4,
        trend=np.select([kind == RANGES, kind == CATEGORIES], [directions, trend]),
        novelty=novelty * (kind == CATEGORIES),
        recurrence=recurrence,
    )


def with_crosses(values: Values, rows: Rows, crosses: Sequence[tuple[int, int]]) -> Values:
    """Adds a family for each pair of categorical columns, with a rule for each combination of values."""
    found = [_combinations(rows, columns) for columns in crosses]
    sizes = [counts for _, _, counts in found]
    least = 1 if sum(map(len, sizes)) <= ALL_COMBINATIONS else least_count(sizes, COMMONEST_COMBINATIONS)
    found = [cross for cross in found if cross[2].max() >= least]
    if not found:
        return values
    lines, terms, seen = [], [values.terms], []
    end = len(found)  # the first cells take each line's rows that meet no rule
    for line, (met, combination, counts) in enumerate(found):
        kept = counts >= least
        lines.append(np.where(kept, end + np.cumsum(kept) - 1, line)[combination])
        terms.append(tidied(widened(met[kept], values.terms.shape[1])))
        seen.append(counts[kept])
        end += len(seen[-1])
    cells = np.arange(len(found), end)
    family = np.repeat(np.arange(len(seen)), [len(counts) for counts in seen])
    trend, novelty, recurrence = _frequency_terms(np.concatenate(seen), family, least)
    return Values(
        terms=np.concatenate(terms),
        parts=[*values.parts, Lookups(row_major(np.array(lines), end), cells, cells + 1, end)],
        nested=values.nested,
        sizes=np.append(values.sizes, np.bincount(family)),
        kinds=np.append(values.kinds, [CROSSES] * len(found)),
        trend=np.append(values.trend, trend),
        novelty=np.append(values.novelty, novelty),
        recurrence=np.append(values.recurrence, recurrence),
    )


def _combinations(rows: Rows, columns: tuple[int, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The combinations' terms, each row's combination, and their counts: 0 if a value has no condition."""
    words = rows.vocabulary
    condition = np.full(words.cells.starts[-1], -1)
    condition[words.first] = np.arange(len(words.first))
    met = condition[rows.cells[list(columns)]]
    keys = np.where((met < 0).any(axis=0), -1, met[0] * len(words.first) + met[1])
    names, combination, counts = np.unique(keys, return_inverse=True, return_counts=True)
    example = np.empty(len(names), np.int64)
    example[combination] = np.arange(rows.count)
    return met[:, example].T, combination, counts * (names >= 0)


def _frequency_terms(counts: np.ndarray, family: np.ndarray, least: int) -> tuple[np.ndarray, ...]:
    """
    A training row has `count - 1` others with its value, and a new row has `count`. So in training a value
    that only just has a rule stands for one that has none, and its trend is zero.
    """
    once, twice = np.bincount(family, counts == 1), np.bincount(family, counts == 2)
    discount = (once / (once + 2 * twice + 1))[
        family
    ]  # Good-Turing: rare values recur less than they occurred
    return np.log(np.maximum(counts / least, 1)), np.log1p(1 / counts), 1 - discount / counts
