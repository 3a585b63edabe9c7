"""Rows that a date or a number puts in order, and where the later ones start. A missing value comes first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.description import ORDER, Description
from dac_tasks.errors import DacError
from dac_tasks.rules.conditions.spans import number_text

QUANTILES = 1_024  # a cap on how finely the later rows' share is set
BLOCKS = 8  # a cap on the stretches of the later rows: more would each be too short to hold a lasting change


def filled_order(column: pa.ChunkedArray) -> np.ndarray:
    return column.fill_null(-np.inf).to_numpy()


def order_of(rows: pa.Table) -> np.ndarray | None:
    return filled_order(rows[ORDER]) if ORDER in rows.column_names else None


class Quantiles(NamedTuple):
    values: np.ndarray  # rising, each the first of an equal share of the weight; none if there is no weight
    weight: float

    @classmethod
    def of(cls, order: np.ndarray, weights: np.ndarray | None = None) -> "Quantiles":
        ranked = np.argsort(order)
        below = (
            np.arange(1.0, len(order) + 1) if weights is None else weights[ranked].cumsum(dtype=np.float64)
        )
        if not below.any():
            return cls(order[:0], 0.0)
        places = np.searchsorted(below, np.arange(QUANTILES) / QUANTILES * below[-1], "right")
        return cls(order[ranked[places]], float(below[-1]))

    @classmethod
    def joined(cls, parts: Sequence["Quantiles"]) -> "Quantiles":
        weights = [np.full(len(part.values), part.weight / QUANTILES) for part in parts]
        return cls.of(np.concatenate([part.values for part in parts]), np.concatenate(weights))

    def later_start(self, share: float) -> int | None:
        """The place from which about that share of the rows is later than all others, if any are."""
        starts = np.flatnonzero(self.values[1:] > self.values[:-1]) + 1
        return int(starts[np.abs(1 - starts / QUANTILES - share).argmin()]) if len(starts) else None

    def block_starts(self, share: float, description: Description, source: str) -> tuple[float, ...]:
        """Of equal stretches of the later rows."""
        if (start := self.later_start(share)) is None:
            raise DacError(
                f"{description.order_by} has the same value in all or nearly all rows of {source}, so none "
                "are later than the others. Give --order-by another column, or leave it out."
            )
        return tuple(self.values[start + np.arange(BLOCKS) * (QUANTILES - start) // BLOCKS].tolist())


def order_text(value: float, description: Description) -> str:
    if not description.is_ordered_by_date:
        return number_text(value)
    return str(np.datetime64(int(value), "s")).replace("T", " ").removesuffix(" 00:00:00")
