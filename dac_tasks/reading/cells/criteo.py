"""Recognises Criteo's click log, whatever its header says, and names its columns."""

import re
from collections.abc import Sequence

from dac_tasks.errors import DacError
from dac_tasks.reading.cells.sample import FileSample
from dac_tasks.reading.names import CLEAR_LABEL_NAMES, LIKELY_LABEL_NAMES, loose, usable_names
from dac_tasks.reading.typed.values import category, class_name

LABEL = "label"
CLASSES = ("0", "1")
COUNTS = tuple(f"I{number}" for number in range(1, 14))
HASHES = tuple(f"C{number}" for number in range(1, 27))
FEATURES = COUNTS + HASHES

_HASH = re.compile(r"[0-9a-fA-F]{8}")
_COUNT = re.compile(r"-?[0-9]+(\.0+)?")
_COUNT_NAME = re.compile(r"(?:i|if|int|integer|num|numeric|numerical|dense)(?:feature|feat)?([0-9]{1,2})")
_HASH_NAME = re.compile(r"(?:c|cf|cat|categorical|sparse)(?:feature|feat)?([0-9]{1,2})")
_EXAMINED_ROWS = 300
_MOST_OTHER_COLUMNS = 3
_MOST_STRIPPED_COLUMNS = 8
_LEAST_FITTING_SHARE = 0.8  # damaged rows are for the quarantine and the suite to report


def criteo_names(sample: FileSample, expected: bool = False) -> list[str] | None:
    """The file's columns under Criteo's names; None if it is some other table.

    With `expected` the file is meant for a Criteo model, so fitting names are enough.
    """
    places = _places_by_name(sample.header or ())
    if places is None:
        places = _places_by_content(sample)
    elif not expected and _fit(sample, places) < _LEAST_FITTING_SHARE:
        return None
    if places is None:
        return None
    width = max(places) + 1
    if sample.header or sum(len(row) > width for row in sample.rows) > len(sample.rows) / 2:
        width = max(width, sample.width)
    names = dict(zip(places, FEATURES, strict=True))
    others = [place for place in range(width) if place not in names]
    if (label := _label_place(sample, others, places[0])) is not None:
        names[label] = LABEL
    written = sample.header or [""] * width
    # The features come first, so that they keep their names if another column has the same.
    order = [*names, *(place for place in others if place not in names)]
    wanted = [names.get(place) or written[place] or (f"col{place}" if place else "id") for place in order]
    return [name for _, name in sorted(zip(order, usable_names(wanted), strict=True))]


def _places_by_name(header: Sequence[str]) -> list[int] | None:
    places: list[int] = []
    for pattern, count in ((_COUNT_NAME, len(COUNTS)), (_HASH_NAME, len(HASHES))):
        matches = [(pattern.fullmatch(loose(name)), place) for place, name in enumerate(header)]
        numbered = sorted((int(match[1]), place) for match, place in matches if match)
        if len(numbered) != count:
            return None
        places += [place for _, place in numbered]
    return places


def _places_by_content(sample: FileSample) -> list[int] | None:
    if not -_MOST_STRIPPED_COLUMNS <= sample.width - len(FEATURES) <= _MOST_OTHER_COLUMNS:
        return None
    if sample.header and sum(name in FEATURES for name in sample.header) > len(FEATURES) / 2:
        return None  # some of the usual names are absent, and those columns must be reported as missing
    runs = [list(range(start, start + len(FEATURES))) for start in (1, 0, 2, 3)]
    # With no header, the last columns may be absent from every row because trailing tabs were stripped.
    stripped = not sample.header and all(row[-1] for row in sample.rows)
    room = sample.width + (_MOST_STRIPPED_COLUMNS if stripped else 0)
    fits = [(_fit(sample, run), run[-1] < sample.width, run) for run in runs]
    likely = [trial for trial in fits if trial[0] >= _LEAST_FITTING_SHARE]
    whole = [trial for trial in likely if trial[2][-1] < room and _is_aligned(sample, trial[2])]
    if likely and not whole and not sample.header:
        raise DacError(
            f"{sample.path} looks like Criteo's log, but its {sample.width} columns do not hold 13 counts "
            "followed by 26 hashes. Restore the columns, or add a header that names those it has."
        )
    return max(whole, key=lambda trial: trial[:2])[2] if whole else None


def _is_aligned(sample: FileSample, places: list[int]) -> bool:
    """A run that is off by one fits nearly as well, but not where the counts meet the hashes."""
    last_count, first_hash = (
        [text for text in sample.columns[place][:_EXAMINED_ROWS] if text]
        for place in places[len(COUNTS) - 1 : len(COUNTS) + 1]
    )
    early_hashes = sum(bool(_HASH.fullmatch(text)) for text in last_count)
    late_counts = sum(len(text) < 8 and bool(_COUNT.fullmatch(text)) for text in first_hash)
    return early_hashes <= len(last_count) / 2 and late_counts <= len(first_hash) / 2


def _fit(sample: FileSample, places: list[int]) -> float:
    """The share of values that look as they should if the features stand in these places."""
    hashes = set(places[len(COUNTS) :])
    counts = set(places[: len(COUNTS)])
    fitting = seen = lettered = 0
    for row in sample.rows[:_EXAMINED_ROWS]:
        for place, text in enumerate(row[: sample.width]):
            is_hash = bool(_HASH.fullmatch(text))
            if place in hashes or place in counts:
                if is_hash if place in hashes else _COUNT.fullmatch(text):
                    seen, fitting = seen + 1, fitting + 1
                    lettered += is_hash and not text.isdigit()
                elif category(text) is not None:
                    seen += 1
            elif is_hash and not text.isdigit() and place > places[0]:
                seen += 1
    return fitting / seen if lettered > seen / 3 else 0.0


def _label_place(sample: FileSample, others: list[int], first_feature: int) -> int | None:
    if sample.header:
        for place in others:
            if loose(sample.header[place]) in CLEAR_LABEL_NAMES + LIKELY_LABEL_NAMES:
                return place
    for place in sorted(others, key=lambda place: (place != first_feature - 1, -place)):
        values = [
            class_name(value) for text in sample.columns[place] if (value := category(text)) is not None
        ]
        binary = sum(value in CLASSES for value in values) > 0.7 * len(values)
        # Labels of another kind are still labels, to be refused as such; ids do not repeat.
        if binary or 0 < len(set(values)) <= min(len(values) / 2, 10):
            return place
    return None
