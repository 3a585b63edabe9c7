"""Rows that stand for one day or several, and their columns as shares of those rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.description import Description
from dac_tasks.rules.encoding import encode
from dac_tasks.rules.units import weights_of

_NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"


class Categories(NamedTuple):
    values: pa.Array  # distinct
    shares: np.ndarray  # of all rows

    def shares_of(self, wanted: pa.Array) -> np.ndarray:
        return np.append(self.shares, 0.0)[pc.index_in(wanted, self.values).fill_null(-1).to_numpy()]


class Numbers(NamedTuple):
    values: np.ndarray  # one for each row that holds a number
    shares: np.ndarray

    def quantiles(self, at: np.ndarray | list[float]) -> np.ndarray:
        return np.quantile(self.values, at, method="inverted_cdf", weights=self.shares)

    def binned(self, edges: tuple[float, ...]) -> np.ndarray:
        """The shares up to each edge, and above the last."""
        return np.bincount(np.searchsorted(edges, self.values), self.shares, len(edges) + 1)


@dataclass(frozen=True)
class DriftSample:
    rows: pa.Table  # typed and labelled; no weight is zero
    description: Description
    days: np.ndarray  # each row's day, as a number that rises by one a day

    @cached_property
    def shares(self) -> np.ndarray:
        given = weights_of(self.rows)
        weights = np.ones(len(self.rows)) if given is None else given
        return weights / weights.sum()

    @cached_property
    def size(self) -> float:
        """The unweighted rows that would tell as much (Kish 1965)."""
        return float(1 / (self.shares**2).sum())

    def where(self, mask: np.ndarray) -> "DriftSample":
        return DriftSample(self.rows.filter(mask), self.description, self.days[mask])

    def missing(self, name: str) -> float:
        return float(self.shares[self.rows[name].is_null().to_numpy()].sum())

    def categories(self, name: str) -> Categories:
        """Also of numbers, as a column's kind is guessed anew for each window."""
        column = self.rows[name]
        codes, values = encode(column.cast(pa.string()) if pa.types.is_floating(column.type) else column)
        shares = np.bincount(codes[codes >= 0], self.shares[codes >= 0], len(values))
        return Categories(values.cast(pa.string()).filter(shares > 0), shares[shares > 0])

    def numbers(self, name: str) -> Numbers:
        """Also of categories, without those that are no numbers."""
        column = self.rows[name]
        if not pa.types.is_floating(column.type):
            text = column.cast(pa.string())
            column = pc.if_else(pc.match_substring_regex(text, _NUMBER), text, None).cast(pa.float64())
        values = column.to_numpy()
        return Numbers(values[np.isfinite(values)], self.shares[np.isfinite(values)])

    def has_one_value_a_day(self, name: str) -> bool:
        codes = encode(self.rows[name]).codes
        of_days = (codes[(self.days == day) & (codes >= 0)] for day in np.unique(self.days))
        return all((own == own[:1]).all() for own in of_days)
