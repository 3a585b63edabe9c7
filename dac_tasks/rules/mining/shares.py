"""A piece's rows for one bag, as bytes for the shuffle: only the values that they use, and narrow codes."""

import pickle
from collections.abc import Iterable, Mapping

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.encoding import Coded
from dac_tasks.rules.mining.sifting import sifted


def pack_share(
    columns: Mapping[str, Coded], labels: np.ndarray, folds: np.ndarray, rows: np.ndarray
) -> bytes:
    shares = {}
    for name, column in columns.items():
        codes, used = _renumbered(column.codes, rows, len(column.values))
        shares[name] = Coded(codes.astype(np.min_scalar_type(-len(used) - 1)), column.values.take(used))
    return pickle.dumps((shares, labels[rows], folds[rows]), protocol=5)


def unpack_bag(
    packed: Iterable[bytes], min_support: float
) -> tuple[dict[str, Coded], np.ndarray, np.ndarray]:
    """The columns, labels and folds, without most values that are too rare even for the bag less a fold."""
    shares, *lines = zip(*map(pickle.loads, packed), strict=True)
    labels, folds = map(np.concatenate, lines)
    least_rows = int(min_support * (len(folds) - np.bincount(folds).max()))
    columns = {name: sifted([share.pop(name) for share in shares], least_rows) for name in list(shares[0])}
    return columns, labels, folds


@compiled()
def _renumbered(codes: np.ndarray, rows: np.ndarray, values: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows' codes among the values that they use, and those values' old codes."""
    taken, places = np.empty(len(rows), np.int32), np.zeros(values + 1, np.int32)
    for at in range(len(rows)):
        taken[at] = codes[np.uint64(rows[at])] + 1
        places[np.uint32(taken[at])] = 1
    used, count = np.empty(values + 1, np.int32), 0
    places[0] = -1
    for value in range(values):
        is_used = places[value + 1]
        used[count], places[value + 1] = value, count
        count += is_used
    for at in range(len(rows)):
        taken[at] = places[np.uint32(taken[at])]
    return taken, used[:count]
