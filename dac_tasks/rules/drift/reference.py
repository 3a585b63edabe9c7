"""What is kept of the rows behind a model. It fixes the bins, which therefore never move with a new day."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from dac_tasks.description import Description
from dac_tasks.rules.drift.samples import DriftSample, Numbers

Kind = Literal["categorical", "numeric", "date", "label"]

LISTED_VALUES = 1_000  # a cap on the file's size
LEAST_LISTED_ROWS = 5  # where not all values fit: a cap on how much of the list is luck
DECILES = np.arange(1, 10) / 10


@dataclass(frozen=True)
class Distribution:
    """Of one column. Shares are of all rows."""

    kind: Kind
    missing: float
    distinct: int = 0
    one_value_a_day: bool = False
    values: dict[str, float] = field(default_factory=dict)  # commonest first
    edges: tuple[float, ...] = ()
    shares: tuple[float, ...] = ()  # up to each edge, and above the last
    quantiles: tuple[float, ...] = ()  # the percentiles 1, 50 and 99
    turnover: float | None = None  # how much of it had given way to new values on its last day


@dataclass(frozen=True)
class Reference:
    size: float  # see `Sample.size`
    days: tuple[int, ...]  # see `Sample.days`
    columns: dict[str, Distribution]  # by field

    def with_turnover(self, turnover: dict[str, float | None]) -> "Reference":
        columns = {n: dataclasses.replace(one, turnover=turnover.get(n)) for n, one in self.columns.items()}
        return dataclasses.replace(self, columns=columns)

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"columns": {name: vars(one) for name, one in self.columns.items()}}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Reference":
        columns = {name: Distribution(**one) for name, one in stored["columns"].items()}
        return cls(stored["size"], tuple(stored["days"]), columns)


def compared_columns(description: Description) -> dict[str, str]:
    """By field, the column that stands for it. A new month is no news: a date counts as there or not."""
    return {description.field_of(name): name for name in [*description.features, description.label]}


def reference_of(sample: DriftSample) -> Reference:
    columns = {
        name: _distribution(sample, column)
        if column == name
        else Distribution("date", sample.missing(column))
        for name, column in compared_columns(sample.description).items()
    }
    return Reference(sample.size, tuple(np.unique(sample.days).tolist()), columns)


def _distribution(sample: DriftSample, name: str) -> Distribution:
    kind: Any = sample.description.kinds[name]
    blank = Distribution(kind, sample.missing(name), one_value_a_day=sample.has_one_value_a_day(name))
    if kind == "numeric":
        return _with_numbers(blank, sample.numbers(name))
    values, shares = sample.categories(name)
    order = np.argsort(-shares, kind="stable")[:LISTED_VALUES]
    if len(values) > LISTED_VALUES:
        order = order[np.rint(shares[order] * sample.size) >= LEAST_LISTED_ROWS]
    listed = dict(zip(values.take(order).to_pylist(), shares[order].tolist(), strict=True))
    return dataclasses.replace(blank, distinct=len(values), values=listed)


def _with_numbers(blank: Distribution, numbers: Numbers) -> Distribution:
    if not len(numbers.values):
        return blank
    values, places = np.unique(numbers.values, return_inverse=True)
    merged = Numbers(values, np.bincount(places, numbers.shares))
    deciles = numbers.quantiles(DECILES)
    if len(np.unique(deciles)) < len(deciles) and len(values) > 1:
        # Where most rows hold 0, the deciles would not tell the rest apart.
        rest = np.arange(len(values)) != merged.shares.argmax()
        deciles = np.append(values[~rest], Numbers(values[rest], merged.shares[rest]).quantiles(DECILES))
    edges = tuple(np.unique(deciles).tolist())
    return dataclasses.replace(
        blank,
        distinct=len(values),
        edges=edges,
        shares=tuple(merged.binned(edges).tolist()),
        quantiles=tuple(merged.quantiles([0.01, 0.5, 0.99]).tolist()),
    )
