"""Finds the row of totals that a spreadsheet has under its data."""

import math
import re

from dac_tasks.reading.cells.layout import Layout
from dac_tasks.reading.cells.text.dialect import split_records
from dac_tasks.reading.cells.text.records import Records
from dac_tasks.reading.typed.numerals import parse_number

_TITLE = re.compile(r"\W*(grand )?(totals?|sum)\W", re.IGNORECASE)


def ends_with_totals(records: Records, layout: Layout) -> bool:
    """The last row says so, has an empty field, and holds the sum of a column above it."""
    if len(records.lines) < 3 or not _TITLE.match(records.last_text()):
        return False
    *rows, last = (
        next((fields for _, fields in split_records(records.text(line), layout.dialect, 1)), [])
        for line in records.lines.tolist()
    )

    def is_sum(place: int) -> bool:
        numbers = (
            parse_number(row[place], layout.decimal or ".") for row in (*rows, last) if place < len(row)
        )
        *above, total = (0.0 if number is None or math.isnan(number) else number for number in numbers)
        return total != 0 and sum(map(bool, above)) > 1 and math.isclose(sum(above), total, rel_tol=1e-4)

    return not all(last) and any(map(is_sum, range(len(last))))
