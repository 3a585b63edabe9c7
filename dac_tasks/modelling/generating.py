"""Synthetic days in Criteo's format: skewed values, a long tail, blanks, few clicks and planted rules."""

import contextlib
import gzip
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.csv

from dac_tasks.storage import Location, Named

CHUNK_ROWS = 250_000
CLICK_RATE = 0.03
# Possible values and the exponent of their power law. Those with a billion keep yielding new values.
CATEGORIES = (
    (10**9, 1.03), (30_000, 1.1), (15_000, 1.05), (7_000, 1.2), (20_000, 1.1), (3, 1.5), (7_000, 1.05),
    (1_500, 1.3), (60, 1.6), (10**9, 1.04), (3 * 10**6, 1.1), (400_000, 1.1), (10, 1.2), (2_200, 1.3),
    (12_000, 1.1), (150, 1.4), (4, 1.3), (1_000, 1.2), (14, 1.3), (10**9, 1.02), (10**9, 1.05),
    (10**9, 1.03), (600_000, 1.15), (13_000, 1.2), (100, 1.4), (36, 1.4),
)  # fmt: skip
BLANK_CATEGORIES = {1: 0.04, 10: 0.04, 11: 0.04, 14: 0.38, 15: 0.38, 16: 0.38, 20: 0.04, 22: 0.04, 23: 0.38}
BLANK_INTEGERS = (0.2, 0.1, 0.25, 0.35, 0.03, 0.1, 0.03, 0.0, 0.0, 0.1, 0.03, 0.02, 0.25)
# Conjunctions of (column number, value's rank from 0) that add these log-odds.
PLANTED = (
    ({9: 1, 19: 0}, 2.6),
    ({13: 2, 25: 0}, 2.6),
    ({6: 1, 17: 1, 26: 0}, 2.8),
)


def value_text(column: int, ranks: np.ndarray) -> pa.Array:
    """Eight hexadecimal digits for each rank, different for different ranks."""
    mixed = (ranks.astype(np.uint32) + np.uint32(column * 0x01000193)) * np.uint32(0x9E3779B1)
    digits = (mixed ^ mixed >> 15).astype(">u4").tobytes().hex().encode()
    offsets = np.arange(len(ranks) + 1, dtype=np.int32) * 8
    return pa.StringArray.from_buffers(len(ranks), pa.py_buffer(offsets), pa.py_buffer(digits))


def generate_rows(rows: int, random: np.random.Generator, click_rate: float = CLICK_RATE) -> pa.Table:
    log_odds = np.zeros(rows)
    fields = {}
    for number, blank in enumerate(BLANK_INTEGERS, 1):
        level = random.normal(size=rows)
        log_odds += (0.25, 0.0, -0.15)[number % 3] * level
        counts = np.exp(number % 5 + 1.4 * level).astype(np.int64) - (number in (2, 8))
        fields[f"I{number}"] = pa.array(counts, mask=random.random(rows) < blank)
    ranks = {}
    for number, (values, skew) in enumerate(CATEGORIES, 1):
        tail = 1 - (values + 1.0) ** (1 - skew)
        drawn = ((1 - random.random(rows) * tail) ** (1 / (1 - skew))).astype(np.int64) - 1
        blank_rows = random.random(rows) < BLANK_CATEGORIES.get(number, 0.0)
        ranks[number] = np.where(blank_rows, -1, drawn)
        log_odds += 0.15 * np.sin(ranks[number] * 12.9898 + number)  # each value's own small pull
        fields[f"C{number}"] = value_text(number, drawn).take(pa.array(np.arange(rows), mask=blank_rows))
    for when, points in PLANTED:
        log_odds += points * np.logical_and.reduce([ranks[number] == rank for number, rank in when.items()])
    noisy = log_odds + random.logistic(size=rows)
    return pa.table({"label": (noisy > np.quantile(noisy, 1 - click_rate)).astype(np.int8), **fields})


def write_day(target: Named, rows: int, seed: int, day: int) -> Iterator[int]:
    """Yields the rows of each chunk as it is written. The file appears only when it is whole."""
    path = Location.of(target)
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    with (
        path.writing() as raw,
        gzip.GzipFile("", "wb", 1, raw) if path.name.endswith(".gz") else contextlib.nullcontext(raw) as file,
    ):
        for start in range(0, rows, CHUNK_ROWS):
            chunk = generate_rows(min(CHUNK_ROWS, rows - start), np.random.default_rng([seed, day, start]))
            pyarrow.csv.write_csv(chunk, file, options)
            yield chunk.num_rows
