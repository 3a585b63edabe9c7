"""Bagged CAP-growth: the part of training that the Spark stages and the in-process path share."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from dac_tasks.rules.encoding import Coded, encode
from dac_tasks.rules.mining.cap_growth import mine_bag
from dac_tasks.rules.model import Rule
from dac_tasks.rules.sampling import bag_columns, bag_count, draw_bags
from dac_tasks.settings import Settings


def rules_of_rows(
    columns: dict[str, Coded],
    labels: np.ndarray,
    rows: np.ndarray,
    classes: Sequence[str],
    settings: Settings,
) -> list[Rule]:
    """Mines the bag made of `rows`, which is a mask."""
    taken = np.flatnonzero(rows)
    return mine_bag(columns if rows.all() else _taken(columns, taken), labels[taken], classes, settings)


def mine_bags(
    categories: pa.Table, labels: np.ndarray, ids: np.ndarray, classes: Sequence[str], settings: Settings
) -> Iterator[Rule]:
    """Every bag's rules, in this process, from the categorical columns of the rows that feed the bags."""
    for columns, bag_labels in coded_bags(categories, labels, ids, settings):
        yield from mine_bag(columns, bag_labels, classes, settings)


def coded_bags(
    categories: pa.Table, labels: np.ndarray, ids: np.ndarray, settings: Settings
) -> Iterator[tuple[dict[str, Coded], np.ndarray]]:
    """Each bag's columns and labels."""
    coded = {name: encode(categories[name]) for name in categories.column_names}
    for bag, rows in enumerate(draw_bags(ids, bag_count(len(ids), settings), settings)):
        seen = {name: coded[name] for name in bag_columns(categories.column_names, bag, settings)}
        yield _taken(seen, rows), labels[rows]


def _taken(columns: dict[str, Coded], rows: np.ndarray) -> dict[str, Coded]:
    return {name: Coded(column.codes.take(rows), column.values) for name, column in columns.items()}
