"""The inner loops of `gram.py`: the rows that each two clauses of a block share, weighted word by word."""

import numpy as np

from dac_tasks.rules.bits import bit_count
from dac_tasks.rules.compiling import compiled

BROAD = 16  # tuned on time: a clause with rows in one of so many words is compared in all, by vectors
TILE = 512  # tuned on time: so many words of four clauses stay in the nearest cache


@compiled(nogil=True, fastmath=True)
def pair_sums(
    spans: np.ndarray,
    words: np.ndarray,
    masks: np.ndarray,
    places: np.ndarray,
    margins: np.ndarray,
    ends: np.ndarray,
    curvatures: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """The lower triangle of each block in turn, with a curvature and a count for each pair."""
    sizes, done = ends[1:] - ends[:-1], 0
    sums, spread = np.zeros((sizes * (sizes + 1)).sum()), np.zeros(len(counts), np.uint64)
    for block, size in enumerate(sizes):
        own, lines, found = places[ends[block] :], margins[ends[block] :].view(np.uint64), sums[done:]
        lengths = np.array([spans[place, 1] - spans[place, 0] for place in own[:size]])
        ranked, broad = np.argsort(-lengths), np.count_nonzero(BROAD * lengths >= len(counts))
        sets = np.zeros((broad, len(counts)), np.uint64)
        for rank, member in enumerate(ranked):
            line = sets[rank] if rank < broad else spread
            first, end = np.uint64(spans[own[member], 0]), np.uint64(spans[own[member], 1])
            for at in range(first, end):
                line[words[at]] = masks[at]
            for other in ranked[max(rank, broad) :]:
                curvature = count = 0.0
                for at in range(np.uint64(spans[own[other], 0]), np.uint64(spans[own[other], 1])):
                    common = bit_count(masks[at] & line[words[at]])
                    curvature += common * curvatures[lines[member], lines[other], words[at]]
                    count += common * counts[words[at]]
                _add(found, member, other, curvature, count)
            for at in range(first, end):
                spread[words[at]] = 0
        _broad_pairs(sets, ranked, lines, curvatures, counts, found)
        done += size * (size + 1)
    return sums


@compiled(nogil=True, inline="always")
def _add(sums: np.ndarray, member: int, other: int, curvature: float, count: float) -> None:
    at = max(member, other) * (max(member, other) + 1) + 2 * min(member, other)
    sums[at] += curvature
    sums[at + 1] += count


@compiled(nogil=True, fastmath=True)
def _broad_pairs(
    sets: np.ndarray,
    members: np.ndarray,
    margins: np.ndarray,
    curvatures: np.ndarray,
    counts: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Four clauses at a time against each earlier one, which is then loaded only once."""
    for first in range(0, len(sets), 4):
        last = min(first + 3, len(sets) - 1)
        a, b, c, d = first, min(first + 1, last), min(first + 2, last), last
        of_a, of_b, of_c, of_d = (
            margins[members[a]],
            margins[members[b]],
            margins[members[c]],
            margins[members[d]],
        )
        for start in range(0, len(counts), TILE):
            for other in range(last + 1):
                margin = margins[members[other]]
                va = vb = vc = vd = na = nb = nc = nd = 0.0
                for word in range(np.uint64(start), np.uint64(min(start + TILE, len(counts)))):
                    rows, count = sets[other, word], counts[word]
                    in_a, in_b = _common(rows, sets[a, word]), _common(rows, sets[b, word])
                    in_c, in_d = _common(rows, sets[c, word]), _common(rows, sets[d, word])
                    va, na = va + in_a * curvatures[margin, of_a, word], na + in_a * count
                    vb, nb = vb + in_b * curvatures[margin, of_b, word], nb + in_b * count
                    vc, nc = vc + in_c * curvatures[margin, of_c, word], nc + in_c * count
                    vd, nd = vd + in_d * curvatures[margin, of_d, word], nd + in_d * count
                for own, (curvature, count) in enumerate(((va, na), (vb, nb), (vc, nc), (vd, nd)), first):
                    if other <= own <= last:
                        _add(sums, members[own], members[other], curvature, count)


@compiled(nogil=True, inline="always")
def _common(rows: np.uint64, others: np.uint64) -> np.float64:
    """By way of 32 bits, which processors without AVX-512 can also convert by vectors."""
    return np.float64(np.int32(bit_count(rows & others)))
