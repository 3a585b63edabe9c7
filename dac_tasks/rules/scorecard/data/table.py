"""The training rows as cells."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.order import QUANTILES, Quantiles
from dac_tasks.rules.sampling import binomial, uniform
from dac_tasks.rules.scorecard.data.blending import blends
from dac_tasks.rules.scorecard.data.shards import Shard, Shards, Shared, Totals, taken
from dac_tasks.rules.scorecard.data.terms import Terms
from dac_tasks.rules.scorecard.data.vocabulary import Vocabulary

DRAW_BINS = 1024  # a cap on how finely hold-outs of groups are sized
BLENDED_ROWS, BLENDED_CELLS = 50_000, 1_500_000  # caps on time: blends fill a table up to so many
EXCERPT_ROWS, EXCERPT_SHARE = 250_000, 0.1  # caps on time: where estimates do, so many rows or this share
FINE_DRAWS = 2**24 // QUANTILES  # derived: what single precision leaves for the unit, beside the quantile
SORTED_COLUMNS = 2  # tuned on time

Fold = tuple[float, float]  # the draws that are held out
NO_FOLD: Fold = (0.0, 0.0)


class Encoded(NamedTuple):
    cells: np.ndarray  # (columns, rows), padded
    labels: np.ndarray
    held_out_draws: np.ndarray  # uniform numbers that follow from the rows' units
    sample_draws: np.ndarray
    weights: np.ndarray
    counts: np.ndarray  # see `Rows.counts`
    parts: np.ndarray | None  # None if each row is one independent row
    blends: np.ndarray  # their weights; 0 for a real row
    unseen: np.ndarray | None  # see `Rows.unseen`; where it is known, only such rows are held out
    is_ordered: bool = False  # the latest rows then have the lowest `held_out_draws`

    def indicators(self, margins: int) -> np.ndarray:
        """For each margin, 1 for the rows of its class."""
        return (self.labels == np.arange(margins, dtype=np.int32)[:, None] + (margins == 1)).astype(
            np.float32
        )

    def held_out(self, fold: Fold) -> np.ndarray:
        """The share of each row that the fold holds out."""
        low, high = fold
        shares = ((self.held_out_draws >= low) & (self.held_out_draws < high)).astype(np.float32)
        if self.parts is not None and not self.is_ordered and len(parted := np.flatnonzero(self.parts > 1)):
            draws = (self.held_out_draws[parted].astype(np.float64) - low) % 1
            shares[parted] = binomial(self.parts[parted], high - low, draws) / self.parts[parted]
        return shares if self.unseen is None else shares * self.unseen


class TableExcerpt(NamedTuple):
    cells: np.ndarray
    counts: np.ndarray
    draws: np.ndarray


@dataclass(frozen=True)
class Encoder:
    """All that a task needs to get its shard's cells."""

    vocabulary: Shared[Vocabulary]
    seed: int
    blend_share: float  # blends for each row
    quantiles: Quantiles | None = None  # of the order of the rows that may be held out

    def __call__(self, shard: Shard) -> Encoded:
        def encoded() -> Encoded:
            rows, vocabulary = shard.read(), self.vocabulary.value
            units, parts = (rows.ties.units, rows.ties.parts) if rows.ties else (rows.ids, None)
            draws = [uniform(units, self.seed, "held out"), uniform(rows.ids, self.seed, "sample")]
            if self.quantiles and rows.ties and rows.ties.order is not None:
                later = QUANTILES - np.maximum(
                    np.searchsorted(self.quantiles.values, rows.ties.order, "right"), 1
                )
                draws[0] = (later + np.floor(draws[0] * FINE_DRAWS) / FINE_DRAWS) / QUANTILES
            held_out, sample = (np.minimum(line, 1 - 2.0**-24).astype(np.float32) for line in draws)
            ones = np.ones(len(rows.ids), np.float32)
            weights, counts = (
                ones if line is None else line.astype(np.float32) for line in (rows.weights, rows.counts)
            )
            cells, labels = vocabulary.cells_of(rows), rows.labels.astype(np.int32)
            sources = np.arange(int(self.blend_share * len(labels))) % max(len(labels), 1)
            parts_of = cells, blends(cells, sources, vocabulary, self.seed)
            alike = [_like_rows_together(own, vocabulary) for own in parts_of]
            cells = padded(
                np.hstack([own.take(places, axis=1) for own, places in zip(parts_of, alike, strict=True)]),
                np.int32,
            )
            order = np.append(alike[0], sources[alike[1]])
            real = weights[order] * (np.arange(len(order)) < len(labels))
            return Encoded(
                cells,
                labels[order],
                held_out[order],
                sample[order],
                real,
                counts[order] * (real > 0),
                taken(parts, order),
                weights[order] - real,
                taken(rows.unseen, order),
                self.quantiles is not None,
            )

        return shard.cached("cells", self.vocabulary.key, encoded)

    def excerpt(self, shard: Shard, share: float) -> TableExcerpt:
        """Of about that share of the rows, with counts that stand for all."""
        rows = self(shard)
        if share == 1:
            return TableExcerpt(rows.cells, rows.counts, rows.sample_draws)

        def drawn() -> TableExcerpt:
            kept = np.flatnonzero(rows.sample_draws < share)
            cells = padded(rows.cells.take(kept, axis=1), np.int32)
            return TableExcerpt(cells, rows.counts[kept] / share, rows.sample_draws[kept] / share)

        return shard.cached("excerpt", f"{self.vocabulary.key} {share}", drawn)


class Table:
    """What the driver knows of the rows: counts."""

    def __init__(
        self,
        shards: Shards,
        vocabulary: Vocabulary,
        totals: Totals,
        seed: int,
        most_blends: float = 0.0,
        is_ordered: bool = False,
    ) -> None:
        self.shards, self.vocabulary = shards, vocabulary
        self.class_rows, self.class_weights, self.stored_rows, self.has_ties = totals
        self.rows, self.columns = int(self.class_rows.sum()), len(vocabulary.known)
        self.margins = 1 if len(self.class_rows) == 2 else len(self.class_rows)
        self.excerpt_share = float(np.clip(EXCERPT_ROWS / max(self.stored_rows, 1), EXCERPT_SHARE, 1))
        room = min(BLENDED_ROWS, BLENDED_CELLS / max(self.columns, 1))
        self.encoder = Encoder(
            shards.share(vocabulary),
            seed,
            float(np.clip(room / max(self.stored_rows, 1) - 1, 0, most_blends)),
            shards.exchange(_order_quantiles, _joined_quantiles, 1)[0] if is_ordered else None,
        )
        sums = shards.total(functools.partial(_class_sums, self.encoder, len(self.class_rows)))
        self.cell_rows, self.cell_weights = sums[0], sums[1:]  # the weights have a line for each class
        self.terms = Terms(vocabulary, self.cell_rows)

    @property
    def rate_totals(self) -> np.ndarray:
        """Each margin's total at the class rates. Half a row more of each class keeps it finite."""
        logarithms = np.log(self.class_weights + 0.5)
        return np.diff(logarithms) if self.margins == 1 else logarithms - logarithms.max()

    def folds(self, share: float, count: int) -> list[Fold]:
        """Each holds out about a share. A few large units leave fewer, or none. An order leaves one."""
        if self.encoder.quantiles:
            start = self.encoder.quantiles.later_start(share)
            return [] if start is None else [(0.0, 1 - start / QUANTILES)]
        if not self.has_ties:
            return [(fold * share, (fold + 1) * share) for fold in range(count)]
        below = np.append(0, np.cumsum(self.shards.total(functools.partial(_draw_weights, self.encoder))))
        ends = [0]
        while len(ends) <= count and below[ends[-1]] < below[-1]:
            ends.append(min(int(np.searchsorted(below, below[ends[-1]] + share * below[-1])), DRAW_BINS))
            if below[ends[-1]] - below[ends[-2]] >= below[-1]:  # so hold out the units before the last
                ends[-1] = int(np.searchsorted(below, below[-1])) - 1
                return [(0.0, ends[-1] / DRAW_BINS)] if below[ends[-1]] else []
        return [(low / DRAW_BINS, high / DRAW_BINS) for low, high in itertools.pairwise(ends)]


def _order_quantiles(shard: Shard) -> Callable[[int], Quantiles]:
    rows = shard.read()
    assert rows.ties and rows.ties.order is not None
    weights = np.ones(len(rows.ids)) if rows.weights is None else rows.weights
    own = Quantiles.of(rows.ties.order, weights if rows.unseen is None else weights * rows.unseen)
    return lambda _: own


def _joined_quantiles(_: int, parts: list[Quantiles]) -> Quantiles:
    return Quantiles.joined(parts)


def _like_rows_together(cells: np.ndarray, vocabulary: Vocabulary) -> np.ndarray:
    """An order by the categories with most values, so that a narrow rule's rows lie in few words."""
    sizes = np.diff(vocabulary.starts)
    sizes = sizes * (~vocabulary.numeric & (64 * sizes <= cells.shape[1]))  # rarer values fill no word
    keys = cells[np.argsort(-sizes, kind="stable")[: min(SORTED_COLUMNS, np.count_nonzero(sizes))]]
    return np.lexsort(keys[::-1]) if len(keys) else np.arange(cells.shape[1])


def padded(lines: np.ndarray, kind: type = np.float32) -> np.ndarray:
    """A copy with zeros added to each line, up to a whole number of words of 64 rows."""
    wider = np.empty((*lines.shape[:-1], -(-lines.shape[-1] // 64) * 64), kind)
    wider[..., : lines.shape[-1]], wider[..., lines.shape[-1] :] = lines, 0
    return wider


@compiled(nogil=True)
def cell_sums(cells: np.ndarray, columns: np.ndarray, amounts: np.ndarray, count: int) -> np.ndarray:
    """Of each line of the amounts, over the rows of each of those columns' cells."""
    sums = np.zeros((len(amounts), count))
    for line, own in enumerate(amounts):
        for column in columns:
            for row in range(len(own)):
                sums[line, np.uint32(cells[column, row])] += own[row]
    return sums


def _class_sums(encoder: Encoder, classes: int, shard: Shard) -> np.ndarray:
    rows, count = encoder(shard), encoder.vocabulary.value.starts[-1]
    amounts = np.vstack([rows.counts, rows.weights * (rows.labels == np.arange(classes)[:, None])])
    return cell_sums(rows.cells, np.arange(len(rows.cells)), amounts, count)


def _draw_weights(encoder: Encoder, shard: Shard) -> np.ndarray:
    """A row that can be parted lies evenly on all draws."""
    rows = encoder(shard)
    bins, whole = (rows.held_out_draws * DRAW_BINS).astype(np.int64), np.asarray(rows.parts == 1)
    return np.bincount(bins, rows.weights * whole, DRAW_BINS) + rows.weights[~whole].sum() / DRAW_BINS
