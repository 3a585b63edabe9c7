"""For each cell of a column, the words in which it has rows. Like rows lie together, so those are few."""

import numpy as np

from dac_tasks.rules.compiling import compiled


@compiled(nogil=True)
def indexed(cells: np.ndarray) -> tuple[np.int64, np.ndarray, np.ndarray, np.ndarray]:
    """The lowest cell; where the entries of each cell from there on start; and their words and masks."""
    low, high = (cells.min(), cells.max()) if len(cells) else (np.int32(0), np.int32(0))
    starts, last = np.zeros(high - low + 3, np.uint32), np.full(high - low + 1, -1, np.int32)
    for row in range(len(cells)):
        cell = np.uint32(cells[row] - low)
        starts[cell + 2] += last[cell] != row >> 6
        last[cell] = row >> 6
    for place in range(len(last)):
        starts[place + 2] += starts[place + 1]
        last[place] = -1
    words, masks = np.empty(starts[-1], np.uint16), np.zeros(starts[-1], np.uint64)
    for row in range(len(cells)):
        cell = np.uint32(cells[row] - low)
        starts[cell + 1] += last[cell] != row >> 6
        at = np.uint32(starts[cell + 1] - 1)
        last[cell] = words[at] = row >> 6
        masks[at] |= np.uint64(1) << np.uint64(row & 63)
    return np.int64(low), starts[:-1], words, masks


@compiled(nogil=True)
def rows_of_cell(
    index: tuple, cell: int, among: np.ndarray, words: np.ndarray, masks: np.ndarray, end: int
) -> int:
    """Writes its rows from `end` on."""
    low, starts, own_words, own_masks = index
    if 0 <= cell - low < len(starts) - 1:
        for at in range(starts[cell - low], starts[cell - low + 1]):
            words[end], masks[end] = own_words[at], own_masks[at] & among[own_words[at]]
            end += masks[end] != 0
    return end


@compiled(nogil=True)
def marked(index: tuple, bounds: np.ndarray, runs: tuple, most: int, met: np.ndarray) -> bool:
    """Puts a term's rows into `met`, by way of the others if those are fewer; unless it costs too much."""
    low, starts, words, masks = index
    count, top = 0, len(starts) - 1
    for run in range(runs[0], runs[1], 2):
        count += (
            np.int64(starts[min(max(bounds[run + 1] - low, 0), top)])
            - starts[min(max(bounds[run] - low, 0), top)]
        )
    is_inverted = 2 * count > len(words)
    if min(count, len(words) - count) > 2 * most:
        return False
    for word in range(len(met)):
        met[word] = ~np.uint64(0) if is_inverted else np.uint64(0)
    for run in range(runs[0] - is_inverted, runs[1], 2):
        first = starts[min(max(bounds[run] - low, 0), top) if run >= runs[0] else 0]
        end = starts[min(max(bounds[run + 1] - low, 0), top) if run + 1 < runs[1] else top]
        for at in range(np.uint64(first), np.uint64(end)):
            met[words[at]] ^= masks[at]
    return True
