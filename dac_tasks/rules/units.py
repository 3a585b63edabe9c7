"""
Rows that are not independent. A *unit* is the rows that no fold or hold-out may part: a group, the copies of
one row, or else a row alone. A row with a frequency weight of w that is neither stands for w rows, which
may be parted. A row with a sampling weight was seen once, whatever the weight's size.

Equal rows are copies only if they cannot be true repeats, as a log of few columns has: more rows must be
equal than the columns would make so by chance, and they must agree on their label more than chance would.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.description import GROUP, ORDER, WEIGHT
from dac_tasks.rules.hashing import combined, row_hashes, value_hashes
from dac_tasks.rules.order import order_of
from dac_tasks.rules.sampling import binomial, fold_of, uniform

SAMPLED_ROWS, SAMPLED_CELLS, LEAST_SAMPLED_ROWS, MOST_COMMON = 200_000, 200_000, 200, 1_000  # caps
# Tuned on the training rows of the public tables, plain and oversampled, and on synthetic ones.
LEAST_CONTENTS, LEAST_COPIES, LEAST_COPIED_SHARE = 8, 5, 0.05  # the last two of some class
LEAST_EXCESS, MOST_MIXED = 2.0, 0.5  # equal rows, and those with several labels, as a multiple of chance
PAIRED, SMALL_COUNTS = 0.5, 0.2  # see `find_units`; half of chance, and a cap
MIXED_ROWS, COMMON_ROWS, COMMON_SHARE = 10, 20, 0.02  # see `_common`


class Ties(NamedTuple):
    units: np.ndarray  # a number for each row's unit, which stands in for its id in a draw
    parts: np.ndarray  # how many independent rows each stands for; 1 if it is tied to others
    weights: np.ndarray | None
    order: np.ndarray | None = None
    later_from: float | None = None  # see `Units`

    def taken(self, rows: np.ndarray) -> "Ties":
        weights, order = (None if line is None else line[rows] for line in (self.weights, self.order))
        return Ties(self.units[rows], self.parts[rows], weights, order, self.later_from)

    def folds(self, count: int, seed: int) -> np.ndarray:
        """Each row's. The later rows are the first fold, also where that parts a unit."""
        if self.order is None or self.later_from is None:
            return fold_of(self.units, count, seed)
        return np.where(self.order >= self.later_from, np.int8(0), 1 + fold_of(self.units, count - 1, seed))

    def fold_weights(self, folds: int, seed: int) -> np.ndarray:
        """(folds, rows): how much of each row is in each fold. Parts are dealt by a multinomial draw."""
        shares: np.ndarray = self.folds(folds, seed) == np.arange(folds)[:, None]
        if self.weights is None:
            return shares
        if self.later_from is not None:
            return shares * self.weights
        shares, parted = shares.astype(np.float64), np.flatnonzero(self.parts > 1)
        left = self.parts[parted]
        for fold in range(folds):
            dealt = binomial(left, 1 / (folds - fold), uniform(self.units[parted], seed, f"fold {fold}"))
            shares[fold, parted], left = dealt / self.parts[parted], left - dealt
        return shares * self.weights

    def without_fold(self, fold: int, folds: int, seed: int) -> "Ties":
        weights = np.delete(self.fold_weights(folds, seed), fold, axis=0).sum(axis=0, dtype=np.float64)
        return self.weighted(weights)

    def weighted(self, weights: np.ndarray) -> "Ties":
        """With only so much of each row."""
        return self._replace(parts=np.minimum(self.parts, _parts(weights, len(weights))), weights=weights)


_STORED_WORTH = "evidence"  # the key of `worth` in manifests since release 0.2.0


@dataclass(frozen=True)
class Units:
    copies: bool = False  # rows with equal features are one unit
    common: tuple[int, ...] = ()  # but for these contents, which are true repeats
    worth: float = 1.0  # the independent rows that a weight of 1 is worth
    sampling_weights: bool = False
    block_starts: tuple[float, ...] = ()  # of the later rows, by ORDER

    @property
    def later_from(self) -> float | None:
        """Rows from here on are the first fold, and no other is scored."""
        return self.block_starts[0] if self.block_starts else None

    def may_tie(self, rows: pa.Table) -> bool:
        return self.copies or not {GROUP, WEIGHT, ORDER}.isdisjoint(rows.column_names)

    def ties(self, rows: pa.Table, features: Sequence[str], ids: np.ndarray) -> Ties:
        """`rows` may hold a GROUP, a WEIGHT and an ORDER. A row whose group is missing is in none."""
        units, tied = ids.astype(np.uint64), np.zeros(len(ids), bool)
        if self.copies:
            contents = row_hashes(rows.select(features))
            tied = ~np.isin(contents, np.array(self.common, np.uint64))
            units = np.where(tied, contents, units)
        if GROUP in rows.column_names:
            grouped = rows[GROUP].is_valid().to_numpy()
            units, tied = np.where(grouped, row_hashes(rows.select([GROUP])), units), tied | grouped
        weights = weights_of(rows)
        parts = np.where(tied | self.sampling_weights, 1.0, _parts(weights, len(ids)))
        return Ties(units, parts, weights, order_of(rows), self.later_from)

    def notes(self, preset: str, weighted: bool) -> list[str]:
        if self.sampling_weights:
            return [
                "Weights: taken as sampling weights, so each row is one observation. If they count rows that "
                "were seen, set --weight-type frequency."
            ]
        if weighted:
            return [
                "Weights: taken as counts of rows. If each row was seen once, set --weight-type sampling."
            ]
        if not self.copies:
            return []
        found = f"Copies: about {1 - self.worth:.0%} of the rows repeat others, and share their folds."
        if preset == "paper":
            return [
                f"{found} The paper preset mines each as a new row: remove them, or use --preset scorecard."
            ]
        return [f"{found} They count towards the rates, and not as new observations."]

    def to_json(self) -> dict[str, Any]:
        """Without what is unset, so that earlier releases' artifacts keep their digest."""
        optional = ("sampling_weights", "block_starts")
        own = {name: value for name, value in vars(self).items() if value or name not in optional}
        return {_STORED_WORTH if name == "worth" else name: value for name, value in own.items()}

    @classmethod
    def from_json(cls, stored: dict[str, Any] | None) -> "Units":
        """An artifact has none if its rows were dealt one by one."""
        own: Any = {
            "worth" if name == _STORED_WORTH else name: tuple(value) if isinstance(value, list) else value
            for name, value in (stored or {}).items()
        }
        return cls(**own)


INDEPENDENT = Units()


def weights_of(rows: pa.Table) -> np.ndarray | None:
    return rows[WEIGHT].to_numpy() if WEIGHT in rows.column_names else None


def _parts(weights: np.ndarray | None, rows: int) -> np.ndarray:
    return np.ones(rows) if weights is None else np.maximum(np.rint(weights), 1)


class Contents(NamedTuple):
    """A line for each distinct pair of features and label."""

    hashes: np.ndarray
    labels: np.ndarray
    parts: np.ndarray
    weights: np.ndarray
    rows: np.ndarray
    squares: np.ndarray  # of the weights

    @classmethod
    def summed(cls, lines: Sequence[Sequence[np.ndarray]]) -> "Contents":
        hashes, labels, *amounts = (np.concatenate(line) for line in zip(*lines, strict=True))
        pairs = combined([hashes, labels], len(hashes))
        _, firsts, places = np.unique(pairs, return_index=True, return_inverse=True)
        return cls(hashes[firsts], labels[firsts], *(np.bincount(places, line) for line in amounts))

    def unweighted(self) -> "Contents":
        return self._replace(parts=self.rows, weights=self.rows)

    def by_content(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct hashes, their rows, and whether those have several labels."""
        hashes, places, labels = np.unique(self.hashes, return_inverse=True, return_counts=True)
        return hashes, np.bincount(places, self.parts), labels > 1


class RepeatSample(NamedTuple):
    """What some of the rows say of repeats. It holds hashes and counts, and no values."""

    by_content: Contents  # all rows of some contents
    by_row: Contents  # some rows of all contents
    cells: np.ndarray  # (columns, rows) of a few rows
    cell_parts: np.ndarray
    least_weight: float | None = None  # above 0; NaN if any is a fraction


def sample_repeats(
    rows: pa.Table, features: Sequence[str], labels: np.ndarray, ids: np.ndarray, total: int
) -> RepeatSample:
    """`total` counts the rows of all samples together."""
    given = weights_of(rows)
    weights = np.ones(len(ids)) if given is None else given
    hashes, parts = row_hashes(rows.select(features)), _parts(given, len(ids))
    draws = np.where(weights > 0, [uniform(line, 0, "repeats") for line in (hashes, ids)], np.inf) * total
    contents = (
        Contents.summed([[line[taken] for line in (hashes, labels, parts, weights, weights > 0, weights**2)]])
        for taken in draws < SAMPLED_ROWS
    )
    few = np.flatnonzero(draws[1] < max(LEAST_SAMPLED_ROWS, SAMPLED_CELLS / len(features)))
    cells = np.stack([value_hashes(column) for column in rows.select(features).take(few).columns])
    least = None
    if given is not None:
        least = given.min(initial=np.inf, where=given > 0) if (given == np.rint(given)).all() else np.nan
    return RepeatSample(next(contents), next(contents), cells, parts[few], least)


def find_units(samples: Sequence[RepeatSample], total: int, weight_type: str | None = None) -> Units:
    """
    Weights are taken for frequencies where the table looks aggregated: its heavy contents have a row for each
    label; or each content and label has one row, with a whole weight that is small if the rows look copied.
    """
    by_content = Contents.summed([sample.by_content for sample in samples])
    by_row = Contents.summed([sample.by_row for sample in samples])
    counted = _counted_units(by_content, by_row, samples, total)
    leasts = [sample.least_weight for sample in samples if sample.least_weight is not None]
    if not leasts or weight_type == "frequency" or not len(by_row.rows):
        return counted
    least, worth = np.min(leasts), _worth(by_row)
    is_grouped = least >= 1 and by_content.rows.max(initial=0) == 1
    is_grouped &= not counted.copies or (least == 1 and worth >= SMALL_COUNTS)
    if weight_type is None and (is_grouped or _imbalance(by_content) < PAIRED):
        return counted
    alike = [sample._replace(cell_parts=np.ones_like(sample.cell_parts)) for sample in samples]
    seen = _counted_units(by_content.unweighted(), by_row.unweighted(), alike, total)
    return Units(seen.copies, seen.common, _rounded(seen.worth * worth), sampling_weights=True)


def _counted_units(
    by_content: Contents, by_row: Contents, samples: Sequence[RepeatSample], total: int
) -> Units:
    common = _common(by_row)
    rare = Contents(*(line[~np.isin(by_content.hashes, common)] for line in by_content))
    if _are_copies(by_content, rare, _chance(samples) / min(1, SAMPLED_ROWS / total)):
        return Units(True, tuple(common.tolist()), _rounded(len(rare.hashes) / rare.weights.sum()))
    # Frequencies that sum to one, say, must not make the rows count for less than they are.
    mean_weight = by_row.weights.sum() / by_row.parts.sum() if len(by_row.parts) else 1.0
    return Units(worth=_rounded(1 / mean_weight) if mean_weight < 0.5 else 1.0)


def _worth(contents: Contents) -> float:
    """
    The observations that a sampling weight of 1 is worth: sum(w r^2) / sum(w^2 r^2), where r is 1 less the
    rate of the row's class. That is the rates' model variance over their sandwich one (Rao and Scott 1981).
    """
    sums = np.bincount(contents.labels, contents.weights)
    squared = np.maximum(1 - sums / sums.sum(), 1e-9)[contents.labels] ** 2
    return float((contents.weights * squared).sum() / (contents.squares * squared).sum())


def _imbalance(contents: Contents) -> float:
    """
    A content's chi-squared of its rows against equally many for each label, over its degrees of freedom. The
    mean by weight is 1 or more where labels fall by chance, and 0 where each has its one row.
    """
    classes = len(np.unique(contents.labels))
    if classes < 2:
        return np.inf
    places = np.unique(contents.hashes, return_inverse=True)[1]
    rows, squares, weights = (
        np.bincount(places, line) for line in (contents.rows, contents.rows**2, contents.weights)
    )
    return float(np.average((classes * squares / rows - rows) / (classes - 1), weights=weights))


def _rounded(worth: float) -> float:
    """So that the order in which weights were summed does not show."""
    return float(f"{worth:.6g}")


def _common(by_row: Contents) -> np.ndarray:
    """Contents that are true repeats beside copies: with several labels in many rows, or a large share."""
    hashes, rows, mixed = by_row.by_content()
    is_common = (mixed & (rows >= MIXED_ROWS)) | (rows >= max(COMMON_ROWS, COMMON_SHARE * rows.sum()))
    return np.sort(hashes[is_common][np.argsort(-rows[is_common], kind="stable")[:MOST_COMMON]])


def _chance(samples: Sequence[RepeatSample]) -> float:
    """That two rows are equal, were the columns independent: the product of their sums of squared shares."""
    parts = np.concatenate([sample.cell_parts for sample in samples])
    chance = 1.0
    for line in np.concatenate([sample.cells for sample in samples], axis=1):
        chance *= ((np.bincount(np.unique(line, return_inverse=True)[1], parts) / parts.sum()) ** 2).sum()
    return chance


def _are_copies(contents: Contents, rare: Contents, chance: float) -> bool:
    class_rows, copies = np.bincount(rare.labels, rare.parts), np.bincount(rare.labels, rare.parts - 1)
    if len(rare.hashes) < LEAST_CONTENTS:
        return False
    if not (copies >= np.maximum(LEAST_COPIES, LEAST_COPIED_SHARE * class_rows)).any():
        return False
    _, rows, mixed = contents.by_content()
    rates = np.bincount(contents.labels, contents.parts) / rows.sum()
    sizes, counts = np.unique(rows, return_counts=True)
    mixed_by_chance = (counts * (1 - (rates[:, None] ** sizes).sum(axis=0))).sum()
    is_excess = (rows * (rows - 1)).sum() > LEAST_EXCESS * chance * rows.sum() * (rows.sum() - 1)  # in pairs
    return bool(is_excess and mixed.sum() < MOST_MIXED * mixed_by_chance)
