"""Types one batch of a file's or a frame's columns as a description says, and names what does not fit."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.description import DATE_PARTS, GROUP, ORDER, ORDERING, WEIGHT, Description
from dac_tasks.reading.typed.arrays import as_text, as_written, category_text, label_text, number_values
from dac_tasks.reading.typed.dates import LAST_SHORT_YEAR, Calendar, read_moments
from dac_tasks.reading.typed.durations import in_unit
from dac_tasks.reading.typed.numerals import is_ambiguous
from dac_tasks.reading.typed.order import order_values
from dac_tasks.runtime.threads import in_threads

NO_NUMBER = "which is not a number"
NO_DATE = "which is not a date"
_TWO_WAY_NUMBER = "where the mark may set off thousands or decimals: say which with --decimal"
_TWO_WAY_DATE = "where the day or the month may come first: say which with --date-order"


class ColumnTyper:
    """One for a file: it remembers the order of day and month that earlier batches showed."""

    def __init__(self, description: Description, decimal: str = ".", date_order: str | None = None) -> None:
        self._description, self._decimal, self._marks = description, decimal, description.missing
        self.has_learnt = False  # an order, which the rows after must be read by
        self._calendars = {
            name: Calendar(
                description.timezone or "UTC",
                date_order or description.date_orders.get(name),
                is_given=date_order is not None,
                clock_only=description.fields[name] == "time",
                last_year=description.last_years.get(name, LAST_SHORT_YEAR),
            )
            for name in description.named(*DATE_PARTS, "ordering date")
        }

    def __call__(
        self, written: Mapping[str, pa.Array], fields: Sequence[str]
    ) -> tuple[dict[str, pa.Array], dict[int, str]]:
        """The typed columns that come of `fields`, and by a row's position why it is malformed."""
        columns: dict[str, pa.Array] = {}
        reasons: dict[int, str] = {}

        def typed_field(name: str) -> tuple[dict[str, pa.Array], dict[int, str]]:
            return self._typed(
                name, as_written(written[name]) if self._description.version > 1 else written[name]
            )

        for typed, faults in in_threads(typed_field, fields, len(written[fields[0]]) if fields else 0):
            columns |= typed
            for place, reason in faults.items():
                reasons.setdefault(place, reason)
        return columns, reasons

    def _typed(self, name: str, array: pa.Array) -> tuple[dict[str, pa.Array], dict[int, str]]:
        kind = self._description.fields[name]
        if kind in DATE_PARTS:
            return self._date_parts(name, array)
        if kind in ORDERING:
            return self._order(name, array)
        if kind in ("numeric", "weight"):
            array = in_unit(array, unit) if (unit := self._description.units.get(name)) else array
            numbers, faulty = number_values(array, self._decimal, self._marks)
            faults = {
                place: f"{name} is {text!r}, {_TWO_WAY_NUMBER if is_ambiguous(text) else NO_NUMBER}"
                for place, text in texts_at(array, faulty)
            }
            if kind == "numeric":
                return {name: numbers}, faults
            return {WEIGHT: numbers}, weight_faults(numbers, f"the weight ({name})")
        categories = category_text(array, self._decimal, self._marks)
        if kind != "label":
            return {GROUP if kind == "group" else name: categories}, {}
        missing = pc.indices_nonzero(categories.is_null()).to_pylist()
        labels = label_text(categories) if self._description.version > 1 else categories
        return {name: labels}, dict.fromkeys(missing, f"the label ({name}) is missing")

    def _order(self, name: str, array: pa.Array) -> tuple[dict[str, pa.Array], dict[int, str]]:
        values, faulty, calendar = order_values(array, self._calendars.get(name), self._decimal, self._marks)
        if calendar and calendar != self._calendars[name]:
            self._calendars[name], self.has_learnt = calendar, True
        cause = f"and --order-by needs {'a date' if calendar else 'a number'} there"
        return {ORDER: values}, {at: f"{name} is {text!r}, {cause}" for at, text in texts_at(array, faulty)}

    def _date_parts(self, name: str, array: pa.Array) -> tuple[dict[str, pa.Array], dict[int, str]]:
        moments = read_moments(array, self._calendars[name], self._marks)
        if moments.order != self._calendars[name].order:
            self._calendars[name], self.has_learnt = self._calendars[name]._replace(order=moments.order), True
        parts = {
            feature: moments.part(part)
            for feature, (column, part) in self._description.date_parts.items()
            if column == name
        }
        return parts, {
            place: f"{name} is {text!r}, {_TWO_WAY_DATE if moments.two_way[place] else NO_DATE}"
            for place, text in texts_at(array, np.flatnonzero(moments.faulty))
        }


def weight_faults(weights: pa.Array, what: str) -> dict[int, str]:
    numbers = weights.to_numpy(zero_copy_only=False)
    return {
        place: f"{what} is {'missing or no number' if np.isnan(numbers[place]) else f'{numbers[place]:g}'}, "
        "and must be 0 or more and finite"
        for place in np.flatnonzero(~((numbers >= 0) & np.isfinite(numbers))).tolist()
    }


def texts_at(column: pa.Array, places: np.ndarray) -> list[tuple[int, str]]:
    if not len(places):
        return []
    texts = as_text(column.take(places)).to_pylist()
    return [(place, text[:60]) for place, text in zip(places.tolist(), texts, strict=True)]
