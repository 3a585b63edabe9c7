"""Finds the columns that identify a row or hold free text. Neither says anything of a new row."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.reading.guessing.hints import suggests_key, suggests_quantity
from dac_tasks.reading.guessing.survey import SurveyedColumn

LEAST_NAMED_ROWS, LEAST_ROWS = 20, 100  # with fewer, values may all differ by chance
LEAST_FILLED = 0.95  # in a column that is often empty, being so may tell
LEAST_DISTINCT = 0.99  # leaves room for a few slips, where every row was seen
SENTENCE_WORDS, PHRASE_WORDS = 5, 3


def is_key(column: SurveyedColumn, codes: np.ndarray, numeric: bool, rows_read: int) -> bool:
    """`codes` are those of the surveyed rows without their copies."""
    present, named = codes[codes >= 0], suggests_key(column.name)
    # In a sample of many rows, even a few repeats mean that the values recur.
    share = LEAST_DISTINCT if rows_read == len(column.codes(numeric)) else 1
    if len(present) < max(LEAST_NAMED_ROWS if named else LEAST_ROWS, LEAST_FILLED * len(codes)):
        return False
    if len(np.unique(present)) < share * len(present):
        return False
    if not numeric:
        return True
    numbers = column.numbers[~np.isnan(column.numbers)]
    if not are_whole(numbers) or (suggests_quantity(column.name) and not named):
        return False
    steps = np.diff(numbers)
    is_counter = (
        np.ptp(numbers) < 2 * rows_read or max(np.mean(steps > 0), np.mean(steps < 0)) > LEAST_DISTINCT
    )
    return named or bool(is_counter)


def are_whole(numbers: np.ndarray) -> bool:
    return bool((numbers == np.floor(numbers))[~np.isnan(numbers)].all())


def is_free_text(codes: np.ndarray, texts: pa.Array) -> bool:
    """Sentences that mostly occur once, or phrases that all do. `codes` are as for `is_key`."""
    counts = np.bincount(codes[codes >= 0], minlength=len(texts))
    once = texts.filter(counts == 1)
    if len(once) < max(LEAST_NAMED_ROWS, counts.sum() / 2):
        return False
    # Chinese and Japanese have no spaces, and about two letters to a word.
    words = pc.mean(
        pc.count_substring_regex(once[:1000], r"[\p{Han}\p{Hiragana}\p{Katakana}]{1,2}|\S+")
    ).as_py()
    return bool(words >= (PHRASE_WORDS if len(once) >= 0.9 * counts.sum() else SENTENCE_WORDS))
