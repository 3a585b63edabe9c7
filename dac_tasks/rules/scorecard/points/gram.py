"""
How clauses overlap: for each pair, the curvature of the rows in both and their count. A large design is cut
into blocks of clauses with like rows, and only pairs within a block are summed.

Rows are bits, in the order of their curvature. So the 64 rows of a word can all be given their mean.
"""

import functools
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.bits import bit_count, lowest_bit
from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.scorecard.data.shards import Shard, Shards
from dac_tasks.rules.scorecard.points.scorecard import Scorecard

LATER_BLOCK = 50  # a cap on time, which grows with the square of a block
TILE = 16  # derived: in words, so that a shard has at most 64 tiles
SHARPNESS = 12  # derived: the highest power of a draw of 2^-24 that leaves a sum room in double precision


class Block(NamedTuple):
    members: np.ndarray  # positions in the scorecard
    curvatures: np.ndarray
    counts: np.ndarray


def overlaps(
    shards: Shards, card: Scorecard, anchors: np.ndarray, first_block: int
) -> tuple[np.ndarray, list[Block]]:
    """The gradients, and the blocks. A clause is in its anchor's block; anchor 0 is in the first."""
    order, ends = np.arange(len(anchors)), np.array([0, len(anchors)])
    if len(anchors) > first_block:
        order = np.lexsort((anchors, -shards.total(functools.partial(_likeness, card))[anchors]))
        ranked = anchors[order]
        breaks = np.append(np.flatnonzero(np.diff(ranked)) + 1, len(ranked))
        wanted = np.arange(max(first_block, breaks[0]), len(ranked), LATER_BLOCK)
        ends = np.unique([0, *breaks[np.searchsorted(breaks, wanted)], len(ranked)])
    sums = shards.total(functools.partial(_shard_sums, card, order, ends))
    blocks, at = [], len(order)
    for members in np.split(order, ends[1:-1]):
        pairs = np.zeros((len(members), len(members), 2))
        lower, size = np.tril_indices(len(members)), len(members) * (len(members) + 1)
        pairs[lower] = pairs[lower[::-1]] = sums[at : at + size].reshape(-1, 2)
        blocks.append(Block(members, pairs[..., 0], pairs[..., 1]))
        at += size
    return sums[: len(order)], blocks


def _likeness(card: Scorecard, shard: Shard) -> np.ndarray:
    """
    A sum that the row with the least draw outweighs, and so a MinHash (Broder 1997): two clauses have
    about the same one with a chance of their Jaccard index. Broad clauses tend to have the largest.
    """
    draws = (card.sample.encoder(shard).sample_draws + np.float64(len(card.places) * np.pi)) % 1
    amounts = (draws[None] + 2.0**-24) ** -SHARPNESS
    return card.matches(shard).sums(amounts, card.places, np.zeros_like(card.margins))


def _shard_sums(card: Scorecard, order: np.ndarray, ends: np.ndarray, shard: Shard) -> np.ndarray:
    fit, matches = card.fit(shard), card.matches(shard)
    curvatures = fit.curvatures
    ranked = np.argsort(np.log(curvatures.sum(axis=0) + 1e-20) + 100.0 * fit.scores.argmax(axis=0))
    bits = np.empty(len(ranked), np.uint16)
    bits[ranked] = np.arange(len(ranked))
    means = _word_means(ranked, fit.scores, fit.targets, fit.training, fit.rows.counts)
    pairs = _pairs(*matches, card.places[order], card.margins[order], ends, bits, *means)
    return np.concatenate([matches.sums(fit.gradients, card.places, card.margins), pairs.ravel()])


@compiled(nogil=True)
def _word_means(
    ranked: np.ndarray, scores: np.ndarray, targets: np.ndarray, weights: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of each word's curvatures and counts. Between margins a and b, q (1 - q) is q_a ([a = b] - q_b)."""
    words = -(-len(ranked) // (64 * TILE)) * TILE
    curvatures, rows = np.zeros((len(scores), len(scores), words)), np.zeros(words)
    for at, row in enumerate(ranked):
        word, share = at // 64, 1 / min(64, len(ranked) - at // 64 * 64)
        rows[word] += share * counts[row]
        for own in range(len(scores)):
            score, target = np.float64(scores[own, row]), np.float64(targets[own, row])
            for other in range(len(scores)):
                seen = (target - score) * (targets[other, row] - np.float64(scores[other, row]))
                seen += target * ((own == other) - np.float64(targets[other, row]))
                expected = score * ((own == other) - np.float64(scores[other, row]))
                curvatures[own, other, word] += share * weights[row] * (seen + 2 * expected) / 3
    return curvatures, rows


@compiled(nogil=True, fastmath=True)
def _pairs(
    starts: np.ndarray,
    rows: np.ndarray,
    places: np.ndarray,
    margins: np.ndarray,
    ends: np.ndarray,
    bits: np.ndarray,
    curvatures: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """The lower triangle of each block in turn. A clause's summary has a bit for each tile with a row."""
    sizes, lengths, one, done = np.diff(ends), np.diff(starts), np.uint64(1), 0
    sums = np.zeros(((sizes * (sizes + 1) // 2).sum(), 2))
    sets, summaries = np.zeros((sizes.max(), len(counts)), np.uint64), np.zeros(sizes.max(), np.uint64)
    for block, size in enumerate(sizes):
        for member in range(size):
            own, place, summary = sets[member], places[ends[block] + member], summaries[member]
            while summary:
                own[lowest_bit(summary) * TILE :][:TILE] = 0
                summary &= summary - one
            for row in rows[starts[place] : starts[place + 1]]:
                bit = np.uint64(bits[row])
                own[bit >> np.uint64(6)] |= one << (bit & np.uint64(63))
                summary |= one << (bit // np.uint64(64 * TILE))
            summaries[member], margin = summary, margins[ends[block] + member]
            for other in range(member + 1):
                tiles, line = summary & summaries[other], margins[ends[block] + other]
                curvature = count = 0.0
                theirs = places[ends[block] + other]
                few, many = (theirs, member) if lengths[theirs] < lengths[place] else (place, other)
                if lengths[few] < bit_count(tiles) * TILE:  # then it is quicker to look up each row
                    tiles = np.uint64(0)
                    for row in rows[starts[few] : starts[few + 1]]:
                        word, bit = np.uint64(bits[row] >> 6), np.uint64(bits[row] & 63)
                        if (sets[many, word] >> bit) & one:
                            curvature, count = (
                                curvature + curvatures[margin, line, word],
                                count + counts[word],
                            )
                while tiles:
                    first, tiles = np.uint64(lowest_bit(tiles) * TILE), tiles & (tiles - one)
                    for step in range(TILE):
                        word = first + np.uint64(step)
                        both = np.float64(np.int32(bit_count(sets[member, word] & sets[other, word])))
                        curvature += both * curvatures[margin, line, word]
                        count += both * counts[word]
                sums[done, 0], sums[done, 1], done = curvature, count, done + 1
    return sums
