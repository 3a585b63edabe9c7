"""Finds a column's value, such as the key, in a row whose fields may have moved."""

import re
from collections.abc import Sequence

from dac_tasks.reading.cells.layout import Layout
from dac_tasks.reading.cells.text.dialect import TextDialect, split_records


def salvaged(text: str, name: str, layout: Layout, sound: Sequence[str]) -> str | None:
    """None unless it stands first, or only one of the fields that it may be looks like the `sound` values."""
    place = layout.names.index(name)
    dialect = (
        layout.dialect if text.count('"') % 2 == 0 else TextDialect(layout.dialect.separator, quoted=False)
    )
    fields = next((fields for _, fields in split_records(text, dialect, 1)), [])
    surplus = len(fields) - len(layout.names)
    if not surplus or (place == 0 and fields):
        return fields[place]
    nearby = fields[max(place + min(surplus, 0), 0) : place + max(surplus, 0) + 1]
    for pattern in (r"\d|[^\W\d]", r"\d+|[^\W\d]+"):  # by the length of each run, and then without
        shapes = {_shape(value, pattern) for value in sound}
        if alike := [field for field in nearby if _shape(field, pattern) in shapes]:
            return alike[0] if len(alike) == 1 else None
    return None


def _shape(text: str, pattern: str) -> str:
    return re.sub(pattern, lambda run: "9" if run[0].isdigit() else "a", text)
