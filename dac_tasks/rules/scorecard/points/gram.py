"""
How clauses overlap: for each pair, the curvature of the rows in both and their count. A large pool is cut
into blocks of clauses with like rows, and only pairs within a block are summed.

The rows are put in the order of their curvature, so that the 64 of a word can all be given their mean.
For a large pool that order is coarse, which keeps a narrow clause's rows in few words.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.scorecard.data.clauses import Clauses
from dac_tasks.rules.scorecard.data.matches import Packed
from dac_tasks.rules.scorecard.data.shards import Shard, Shared
from dac_tasks.rules.scorecard.data.table import Encoder, Table, padded
from dac_tasks.rules.scorecard.points.pairs import pair_sums
from dac_tasks.rules.scorecard.points.scorecard import Fit

FIRST_BLOCKS, BLOCK_BITS = (300, 1_200), 4e10  # caps on time: on its clauses, and on their pairs times rows
LATER_SHARE = 0.1  # tuned on time: the size of a later block against the first's
SHARPNESS = 4  # derived: the highest power of a draw of 2^-24 that leaves a sum room in single precision
STEP_BITS = 7, 0  # tuned on time: how finely curvatures are ordered, for one block and for several


class Block(NamedTuple):
    members: np.ndarray  # positions among the clauses
    curvatures: np.ndarray
    counts: np.ndarray


class Overlaps(NamedTuple):
    gradients: np.ndarray
    rows: np.ndarray  # held out or not
    blocks: list[Block]


def first_block(table: Table) -> int:
    return int(np.clip((BLOCK_BITS / max(table.stored_rows, 1)) ** 0.5, *FIRST_BLOCKS))


def overlaps(
    table: Table,
    fit_of: Callable[[Shard], Fit],
    clauses: Clauses,
    anchors: np.ndarray,
    first_size: int,
) -> Overlaps:
    """A clause is in its anchor's block; anchor 0 is in the first."""
    design = table.shards.share(Packed.of(clauses))
    order, ends = np.arange(len(anchors)), np.array([0, len(anchors)])
    if len(anchors) > first_size:
        likeness = table.shards.total(
            functools.partial(_likeness, table.encoder, table.excerpt_share, design)
        )
        order = np.lexsort((anchors, -likeness[anchors], anchors > 0))
        ranked = anchors[order]
        breaks = np.append(np.flatnonzero(np.diff(ranked)) + 1, len(ranked))
        wanted = np.arange(
            max(first_size, breaks[0]), len(ranked), int(LATER_SHARE * max(first_size, FIRST_BLOCKS[0]))
        )
        ends = np.unique([0, *breaks[np.searchsorted(breaks, wanted)], len(ranked)])
    sums = table.shards.total(functools.partial(_shard_sums, fit_of, design, clauses.margins, order, ends))
    gradients, rows, *pairs = np.split(
        sums, np.cumsum([len(order), len(order), *np.diff(ends)[:-1] * (np.diff(ends)[:-1] + 1)])
    )
    blocks = [
        Block(own, *_mirrored(lower, len(own)))
        for own, lower in zip(np.split(order, ends[1:-1]), pairs, strict=True)
    ]
    return Overlaps(gradients, rows, blocks)


def _likeness(encoder: Encoder, share: float, design: Shared[Packed], shard: Shard) -> np.ndarray:
    """
    A sum that the row with the least draw outweighs, and so a MinHash (Broder 1997): two clauses have
    about the same one with a chance of their Jaccard index. Broad clauses tend to have the largest.
    """
    rows = encoder.excerpt(shard, share)
    draws = (rows.draws + np.float64(len(design.value.order) * np.pi)) % 1
    return design.value.sums(rows.cells, (draws + 2.0**-24) ** -SHARPNESS)


def _shard_sums(
    fit_of: Callable[[Shard], Fit],
    design: Shared[Packed],
    margins: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
    shard: Shard,
) -> np.ndarray:
    fit = fit_of(shard)
    # The first bits of a float rise with its logarithm. Within a step, like rows stay together.
    steps = fit.curvatures.sum(axis=0, dtype=np.float32).view(np.uint32) >> 23 - STEP_BITS[len(ends) > 2]
    kinds = (
        fit.rows.blends > 0 if len(fit.scores) == 1 else 2 * fit.scores.argmax(axis=0) + (fit.rows.blends > 0)
    )
    ranked = np.lexsort((steps.astype(np.uint16), kinds.astype(np.uint16)))
    matches = design.value.matches(
        fit.rows.cells.take(padded(ranked, int), axis=1), np.ones(len(ranked), bool)
    )
    amounts = np.vstack([fit.gradients, fit.rows.counts]).take(ranked, axis=1)
    means = _word_means(ranked, fit.scores, fit.targets, fit.training, fit.rows.counts)
    pairs = pair_sums(*matches[1:], order, margins[order], ends, *means)
    sums = (matches.sums(amounts, lines) for lines in (margins, np.full_like(margins, len(amounts) - 1)))
    return np.concatenate([*sums, pairs])


@compiled(nogil=True, fastmath=True)
def _word_means(
    ranked: np.ndarray, scores: np.ndarray, targets: np.ndarray, weights: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of each word's curvatures and counts. Between margins a and b, q (1 - q) is q_a ([a = b] - q_b)."""
    words = -(-len(ranked) // 64)
    curvatures, rows = np.zeros((len(scores), len(scores), words)), np.zeros(words)
    for at, row in enumerate(ranked):
        word = at // 64
        share = 1 / min(64, len(ranked) - 64 * word)
        rows[word] += share * counts[row]
        for own in range(len(scores)):
            score, target = np.float64(scores[own, row]), np.float64(targets[own, row])
            for other in range(len(scores)):
                seen = (target - score) * (targets[other, row] - np.float64(scores[other, row]))
                seen += target * ((own == other) - np.float64(targets[other, row]))
                expected = score * ((own == other) - np.float64(scores[other, row]))
                curvatures[own, other, word] += share * weights[row] * (seen + 2 * expected) / 3
    return curvatures, rows


@compiled(nogil=True)
def _mirrored(lower: np.ndarray, size: int) -> np.ndarray:
    whole, at = np.empty((2, size, size)), 0
    for member in range(size):
        for other in range(member + 1):
            for part in range(2):
                whole[part, member, other] = whole[part, other, member] = lower[at]
                at += 1
    return whole
