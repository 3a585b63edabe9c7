"""Finds where a table starts among a file's first rows, and whether it starts with names."""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache

from dac_tasks.reading.names import CLEAR_LABEL_NAMES, LIKELY_LABEL_NAMES, loose
from dac_tasks.reading.typed.numerals import is_missing_number, is_number

Row = Sequence[str]
DASHES = "-\u2013\u2014=:+| "  # of which a rule between rows is drawn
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
    common = [width for width, count in widths.items() if count >= max(len(filled) / 10, 2)]
    return max([commonest, *common])


def find_header(rows: Sequence[Row], given: bool | None, known: Collection[str], trained: bool) -> int | None:
    """The position of the header, if there is one.

    `known` are names to expect. With `trained` they are a model's, and a row that lacks them is data
    unless it clearly is not.
    """
    if given is False:
        return None
    places = [place for place, row in enumerate(rows) if any(row)]
    body = [rows[place] for place in places]
    width = usual_width(body[1 : _MOST_TITLE_ROWS + _COMPARED_ROWS] or body)
    expected = set(map(loose, known))
    # A title can be as wide as the table, so every row that looks like names competes.
    ranks: dict[int, tuple[int, int, int]] = {}
    for passed, place in enumerate(places[:_MOST_TITLE_ROWS]):
        row = rows[place]
        matches = len(expected.intersection(map(loose, row)))
        if trained and matches < 2 and len(expected) > 2 and len(row) > 1:
            matches = 0  # one value may equal a name by chance
        filled = 1 + sum(map(bool, row[1:]))
        if not matches and (filled <= width / 2 or (row[0].startswith("#") and len(row) != width)):
            continue
        votes = _header_votes(row, body[passed + 1 :]) + 2 * matches
        if ranks and votes < min(width, _COMPARED_COLUMNS) / 3:
            break
        only_words = (
            votes == 0 and not trained and not any(map(_is_number, row)) and len(set(row)) == len(row)
        )
        if not (votes > 0 or given or only_words):
            break
        after_gap = place > 0 and not any(rows[place - 1])
        ranks[place] = (matches, min(filled, width), place if after_gap else -place)
    return max(ranks, key=ranks.__getitem__, default=places[0] if given and places else None)


def _header_votes(row: Row, below: Sequence[Row]) -> float:
    """Above zero if the row differs from the rows below it as names do from values."""
    counting = [str(place) for place in range(len(row))]
    like_pandas = list(row) in (counting, ["", *counting[:-1]])  # its default names
    if like_pandas and len(row) > 4:
        return len(row)
    others = [other for other in below if other != row]  # files that were joined repeat their header
    votes = 0.0
    for place, text in enumerate(row[:_COMPARED_COLUMNS]):
        column = [other[place] for other in others if place < len(other)]
        values = [value for value in column[:_COMPARED_ROWS] if not is_missing_number(value)]
        numeric = sum(map(_is_number, values[-30:])) >= 0.75 * len(values[-30:])
        if is_missing_number(text):
            votes -= 0.5 * bool(text)
        elif like_pandas and not numeric:
            return len(row)
        elif text in column or (not others and below):
            votes -= 1
        elif _is_number(text):
            votes -= 0 if _continues_a_series(row, place) else 0.5
        elif loose(text) in CLEAR_LABEL_NAMES + LIKELY_LABEL_NAMES and (len(text) > 1 or len(values) > 5):
            votes += 2
        elif values:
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


def starts_with_units(rows: Sequence[Row], marks: Collection[str]) -> bool:
    """Of the rows under a header. No cell is like those below, and they are dashes or stand over numbers."""
    cells = {place: text for place, text in enumerate(rows[0]) if text} if len(rows) > 2 else {}
    over_numbers = []
    for place, text in cells.items():
        below = [row[place] for row in rows[1:_COMPARED_ROWS] if place < len(row) and row[place]]
        if _is_number(text) or text in below or text in marks:
            return False
        if not is_missing_number(text):
            over_numbers.append(sum(map(_is_number, below)) > 0.9 * len(below))
    are_dashes = bool(cells) and not "".join(cells.values()).strip(DASHES)
    return are_dashes or sum(over_numbers) > 1 or over_numbers == [True]


def count_titles(rows: Sequence[Row]) -> int:
    """How many rows above a table with no header are empty, comments, or a title set off by an empty row."""
    width = usual_width(rows[: _MOST_TITLE_ROWS + _COMPARED_ROWS])
    count = 0
    for place, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        comment = 0 < len(row) < width and row[0].startswith(("#", "sep="))
        if comment or (not any(row) and (not row or any(map(any, rows[count:place])))):
            count = place + 1
        elif width < 3 or any(row[1:]):
            break
    return count
