"""Finds where a table starts among a file's first rows, and whether it starts with names."""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache

from dac_tasks.reading.names import CLEAR_LABEL_NAMES, LIKELY_LABEL_NAMES, loose
from dac_tasks.reading.numerals import is_missing_number, is_number
from dac_tasks.reading.values import MISSING_MARKS

Row = Sequence[str]
_MOST_TITLE_ROWS = 50
_COMPARED_ROWS = 200
_COMPARED_COLUMNS = 200
_is_number = lru_cache(maxsize=4096)(is_number)


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of fields; the widest common one if empty last fields seem to be stripped."""
    filled = [row for row in rows if any(row)]
    widths = Counter(map(len, filled))
    if not widths:
        return 0
    commonest = max(widths, key=lambda width: (widths[width], width))
    if any(not row[-1] for row in filled if len(row) == commonest):
        return commonest
    return max(width for width, count in widths.items() if count >= len(filled) / 10 or width == commonest)


def find_header(rows: Sequence[Row], given: bool | None, known: Collection[str], trained: bool) -> int | None:
    """The position of the header, if there is one.

    `known` are names to expect. With `trained` they are a model's, and a row that lacks them is data
    unless it clearly is not.
    """
    if given is False:
        return None
    body = [row for row in rows[: _MOST_TITLE_ROWS + _COMPARED_ROWS] if any(row)]
    width = usual_width(body[1:] or body)
    expected = set(map(loose, known))
    candidates: dict[int, tuple[int, int, int]] = {}
    passed = 0
    for place, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        if not any(row):
            continue
        passed += 1
        matches = len(expected.intersection(map(loose, row)))
        filled = sum(map(bool, row))
        if not matches and (filled <= width / 2 or (row[0].startswith("#") and len(row) != width)):
            continue
        votes = _header_votes(row, body[passed:], len(rows) > _COMPARED_ROWS and rows[place + 1 :] or ())
        if trained and matches >= min(2, len(expected) - 1) and matches and not candidates.keys() - {place}:
            votes = max(votes, 1)
        elif trained:
            votes += 2 * matches * (matches > 1)
        else:
            votes += 2 * matches
        first = not candidates
        if not (votes > 0 or (first and (given or (votes == 0 and not trained and _could_be_names(row))))):
            break
        if first or matches or not any(map(_is_number, row)):
            after_gap = place > 0 and not any(rows[place - 1])
            candidates[place] = (matches, min(filled, width), place if after_gap else -place)
    if given and not candidates:
        return next((place for place, row in enumerate(rows) if any(row)), None)
    return max(candidates, key=candidates.__getitem__, default=None)


def _could_be_names(row: Row) -> bool:
    return not any(map(_is_number, row)) and len(set(row)) == len(row)


def _header_votes(row: Row, below: Sequence[Row], further: Sequence[Row]) -> float:
    """Above zero if the row differs from the rows below it as names do from values."""
    counting = [str(place) for place in range(len(row))]
    if len(row) > 3 and list(row) in (counting, ["", *counting[:-1]]):  # pandas' default names
        return len(row)
    votes = 0.0
    for place, text in enumerate(row[:_COMPARED_COLUMNS]):
        if text in MISSING_MARKS:
            votes -= 0.5 * bool(text)
            continue
        values = [
            other[place] for other in below if place < len(other) and not is_missing_number(other[place])
        ]
        if text in values or (
            not _is_number(text) and any(text in other[place : place + 1] for other in further)
        ):
            # Files that were joined repeat their header.
            votes -= any(other != row and text in other[place : place + 1] for other in further or below)
        elif _is_number(text):
            votes -= 0 if _continues_a_series(row, place) else 0.5
        elif loose(text) in CLEAR_LABEL_NAMES + LIKELY_LABEL_NAMES and (len(text) > 1 or len(values) > 5):
            votes += 2
        elif values and not is_missing_number(text):
            numeric = sum(map(_is_number, values[-30:])) >= 0.75 * len(values[-30:])
            votes += 1 if numeric else 0.75 * (len(set(values)) <= len(values) / 2)
    return votes


def _continues_a_series(row: Row, place: int) -> bool:
    """Whether the field is one of three like 2021, 2022, 2023, which are more likely names than values."""
    for start in range(max(place - 2, 0), place + 1):
        three = row[start : start + 3]
        if len(three) == 3 and all(text.isdecimal() and len(text) < 9 for text in three):
            first, second, third = map(int, three)
            if second - first == third - second == 1:
                return True
    return False


def count_titles(rows: Sequence[Row]) -> int:
    """How many rows above a table with no header are empty, comments or a title."""
    width = usual_width(rows[: _MOST_TITLE_ROWS + _COMPARED_ROWS])
    for place, row in enumerate(rows):
        comment = bool(row) and row[0].startswith(("#", "sep=")) and len(row) < width
        title = width > 2 and any(row) and " " in row[0] and not any(row[1:])
        if not (comment or title or (len(row) < max(width, 2) and not any(row))):
            return place
    return len(rows)
