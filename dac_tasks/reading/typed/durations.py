"""Lengths of time, such as the difference of two dates, as numbers of one unit."""

import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.description import UNIT_SECONDS
from dac_tasks.reading.typed.arrays import as_text

# As pandas, Python and PostgreSQL write them, and as ISO 8601 does. Each group is named for its seconds.
DURATION_SPELLINGS = (
    r"^(?P<s86400>-?\d+) days?(?:,? \+?(?P<s3600>\d+):(?P<s60>\d\d):(?P<s1>\d\d(?:\.\d+)?))?$",
    r"^(?P<s3600>\d+):(?P<s60>\d\d):(?P<s1>\d\d(?:\.\d+)?)$",
    r"^P\B(?:(?P<s86400>-?\d+)D)?(?:T(?:(?P<s3600>\d+)H)?(?:(?P<s60>\d+)M)?(?:(?P<s1>\d+\.?\d*)S)?)?$",
)


def seconds_in(array: pa.Array) -> pa.Array:
    """Null where there is no duration."""
    if pa.types.is_dictionary(array.type):
        return seconds_in(array.dictionary).take(array.indices)
    if pa.types.is_interval(array.type):  # as DuckDB gives them; a month has its 30 days
        lengths = (one and (30 * one[0] + one[1]) * 86_400 + one[2] / 1e9 for one in array.to_pylist())
        return pa.array(lengths, pa.float64())
    if pa.types.is_duration(array.type):
        per_second = 1000.0 ** ("s", "ms", "us", "ns").index(array.type.unit)
        return pc.divide(array.cast(pa.int64()).cast(pa.float64(), safe=False), per_second)
    texts, found = as_text(array), []
    if not pc.any(pc.match_substring_regex(texts, r"day|:|^PT?\d")).as_py():
        return pa.nulls(len(array), pa.float64())
    for groups in (pc.extract_regex(texts, pattern) for pattern in DURATION_SPELLINGS):
        parts = (pc.utf8_lpad(part, 1, "0").cast(pa.float64()).to_numpy(False) for part in groups.flatten())
        total = sum(part * int(field.name[1:]) for part, field in zip(parts, groups.type, strict=True))
        found.append(pa.array(total, from_pandas=True))
    return pc.coalesce(*found)


def in_unit(array: pa.Array, unit: str) -> pa.Array:
    """Other values stay as they are, so a plain number is taken to be in the unit."""
    numbers = pc.divide(seconds_in(array), UNIT_SECONDS[unit])
    if numbers.null_count == array.null_count:
        return numbers
    return pc.coalesce(numbers.cast(pa.string()), pc.replace_substring(as_text(array), "NaT", ""))
