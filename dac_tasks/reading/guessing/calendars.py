"""Finds the columns that hold dates or times."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.description import Guess, Kind
from dac_tasks.reading.guessing.hints import suggests_code, suggests_date, suggests_quantity, suggests_time
from dac_tasks.reading.guessing.survey import SurveyedColumn, is_text_block
from dac_tasks.reading.typed.arrays import as_text, is_number_type, number_values
from dac_tasks.reading.typed.dates import (
    DAY,
    LAST_SERIAL,
    LAST_SHORT_YEAR,
    SERIAL_1970,
    Calendar,
    Moments,
    read_moments,
)

YEAR = 365.25 * DAY
TRIAL_VALUES = 50  # a cap on what is parsed of a column that holds no dates
MOSTLY = 0.8  # of its values are dates, for a column to be worth a note
EPOCH_YEARS = (1995, 2045)  # other large numbers are likelier to be amounts
LEAST_COMPACT_DATES = 10  # different ones; so many codes are not all valid dates by chance


class DateGuess(NamedTuple):
    kind: Kind
    order: str | None = None
    guess: Guess | None = None
    last_year: int | None = None


def dates_in(
    column: SurveyedColumn, numeric: bool, calendar: Calendar, declared: bool, tolerance: float
) -> DateGuess | None:
    """None if it holds none. `tolerance` is the share of rows that may be set aside for holding no date."""
    if not column.heads:
        return DateGuess("timestamp", calendar.order) if declared else None
    first = column.heads[0]
    trial = first.values[:TRIAL_VALUES]
    if not declared and not (is_text_block(first) or is_number_type(trial.type) or _is_temporal(trial.type)):
        return None
    digits = numeric or (is_text_block(first) and all(map(str.isdecimal, as_text(trial).to_pylist())))
    if not declared and (digits or is_number_type(trial.type)) and not _may_count_time(column, calendar):
        return None
    clock_only = _read_share(read_moments(trial, calendar)) < MOSTLY
    calendar = calendar._replace(clock_only=clock_only)
    if clock_only and not declared and _read_share(read_moments(trial, calendar)) < MOSTLY:
        return None

    blocks = [block.values for block in (*column.heads, *column.blocks)]
    order = next(filter(None, (read_moments(block, calendar).order for block in blocks)), None)
    read = [read_moments(block, calendar._replace(order=order), column.marks) for block in blocks]
    seconds, faulty, two_way = (np.concatenate([one[at] for one in read]) for at in range(3))
    if not declared and two_way.any():
        return DateGuess("categorical", guess="two-way dates")
    if not declared and faulty.mean() > tolerance:
        return None if numeric else DateGuess("categorical", guess="partly dates")
    if clock_only and not np.isnan(seconds).all():
        return DateGuess("time")
    kind: Kind = "timestamp" if (np.nan_to_num(seconds) % DAY).any() else "date"
    return DateGuess(kind, order, last_year=_last_year(seconds))


def _last_year(seconds: np.ndarray) -> int | None:
    """For dates that reach back before 1969, as births do: the end of the hundred years around them."""
    years = np.unique(1970 + seconds[~np.isnan(seconds)] // YEAR)
    years = years[(years > 1900) & (years <= LAST_SHORT_YEAR)]
    if len(years) and np.ptp(years) > 90 and years[-1] > LAST_SHORT_YEAR - 5:  # two digits, cut at 68 and 69
        years[np.diff(years).argmax() + 1 :] -= 100
    if not len(years) or years.min() > LAST_SHORT_YEAR - 100:
        return None
    return int(max(years.max(), (years.max() + years.min() + 99) // 2))


def may_be_serials(column: SurveyedColumn) -> bool:
    numbers = column.numbers[~np.isnan(column.numbers)]
    are_dates = len(numbers) > 0 and numbers.min() >= SERIAL_1970 and numbers.max() < SERIAL_1970 + 70 * 365
    return are_dates and not suggests_quantity(column.name)


def _is_temporal(kind: pa.DataType) -> bool:
    return pa.types.is_timestamp(kind) or pa.types.is_date(kind) or pa.types.is_time(kind)


def _read_share(moments: Moments) -> float:
    read = ~np.isnan(moments.seconds) | moments.two_way
    return float(read.sum() / max((read | moments.faulty).sum(), 1))


def _may_count_time(column: SurveyedColumn, calendar: Calendar) -> bool:
    """Numbers need a name that says so, unless they are all like 20260301."""
    head = number_values(column.heads[0].values)[0].drop_null()
    numbers = head.to_numpy()
    if not len(numbers) or suggests_code(column.name):
        return False
    if ((numbers >= 19e6) & (numbers < 21e6) | (numbers >= 19e12) & (numbers < 21e12)).all():
        return suggests_time(column.name) or len(np.unique(column.numbers)) >= LEAST_COMPACT_DATES
    if numbers.max() <= LAST_SERIAL:
        return suggests_date(column.name)
    if not suggests_time(column.name):
        return False
    years = 1970 + read_moments(head, calendar).seconds / YEAR
    return bool(((years > EPOCH_YEARS[0]) & (years < EPOCH_YEARS[1])).all())
