"""Turns a column of any Arrow type into categories or numbers. Text is worked on once per distinct value."""

from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.reading.typed.numerals import AMBIGUOUS_PATTERN, PLAIN_PATTERN, is_missing_number, parse_number
from dac_tasks.reading.typed.values import (
    BOOLEAN_SPELLINGS,
    MISSING_MARKS,
    POINT_ZERO_PATTERN,
    TRIMMED_CHARACTERS,
    class_name,
)

_FLAGS = {"false": 0.0, "true": 1.0}  # in a numeric column that holds nothing else


def is_number_type(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def is_text_type(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary())


def whole_array(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(array, pa.ChunkedArray):
        return array
    if array.num_chunks == 1:
        return array.chunk(0)
    if pa.types.is_dictionary(array.type) and any(chunk.dictionary.null_count for chunk in array.chunks):
        array = array.cast(array.type.value_type)  # Arrow cannot unify dictionaries that hold a null
    return array.combine_chunks()


def value_text(value: Any) -> str | None:
    """One Python or NumPy value as a CSV file would hold it."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 2**63:
        return str(int(value))
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def as_written(array: pa.Array) -> pa.Array:
    """What a text file would hold, for the types that say something else when they are widened or cast."""
    kind = array.type
    if pa.types.is_dictionary(kind):
        values = as_written(array.dictionary)
        return array if values.type == kind.value_type else values.take(array.indices)
    if kind in (pa.string_view(), pa.binary_view()):  # for which Arrow lacks most functions
        return array.cast(pa.string() if kind == pa.string_view() else pa.binary())
    if pa.types.is_run_end_encoded(kind):
        return as_written(pc.run_end_decode(array))
    if kind == pa.float32():  # 0.7, and not 0.699999988
        distinct = array.dictionary_encode()
        return distinct.dictionary.cast(pa.string()).cast(pa.float64()).take(distinct.indices)
    if pa.types.is_timestamp(kind) and kind.tz:
        return array.cast(pa.timestamp(kind.unit, "UTC"))
    if isinstance(kind, pa.BaseExtensionType) and kind.extension_name.startswith("pandas."):
        values = kind.to_pandas_dtype().__from_arrow__(array)  # periods and intervals
        return pa.array(list(map(str, values)), pa.string(), mask=np.asarray(values.isna()))
    return array


def as_text(array: pa.Array) -> pa.Array:
    kind = array.type
    if pa.types.is_dictionary(kind):
        return as_text(array.dictionary).take(array.indices)
    if pa.types.is_floating(kind):
        texts = [value_text(value) for value in array.to_numpy(zero_copy_only=False)]
        return pa.array(texts, pa.string(), mask=array.is_null().to_numpy(zero_copy_only=False))
    if pa.types.is_decimal(kind):
        texts = array.cast(pa.string())
        if (small := pc.match_substring(texts, "E").fill_null(False)).true_count:  # as 0E-10 for a zero
            distinct = texts.filter(small).dictionary_encode()
            plain = pa.array([f"{Decimal(text):f}" for text in distinct.dictionary.to_pylist()])
            texts = pc.replace_with_mask(texts, small, plain.take(distinct.indices))
        return pc.replace_substring_regex(texts, r"\.0*$|(\.[0-9]*[1-9])0+$", r"\1")
    if pa.types.is_timestamp(kind):  # the same moment reads the same in every unit
        return pc.replace_substring_regex(array.cast(pa.string()), r"( 00:00:00)?(\.0+)?$", "")
    if not isinstance(kind, pa.BaseExtensionType):
        try:
            return array.cast(pa.string())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            pass
    return pa.array([value_text(value) for value in array.to_pylist()], pa.string())


def _encoded(array: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Indices, and the distinct values as text."""
    if not pa.types.is_dictionary(array.type):
        hashable = pa.types.is_integer(array.type) or array.type in (pa.float32(), pa.float64())
        array = (array if hashable else as_text(array)).dictionary_encode()
    return array.indices.cast(pa.int32()), as_text(array.dictionary)


def category_text(
    array: pa.Array | pa.ChunkedArray, decimal: str = ".", marks: tuple[str, ...] | None = None
) -> pa.DictionaryArray:
    """The steps of values.py, for a whole column. The dictionary holds no null and no value twice."""
    array = whole_array(array)
    indices, written = _encoded(array)
    texts = pc.utf8_trim(written, TRIMMED_CHARACTERS)
    if decimal == ",":
        texts = pc.replace_substring_regex(texts, r"^(-?[0-9]+),([0-9]+)$", r"\1.\2")
    if pc.any(pc.ends_with(texts, ".0")).as_py():
        whole = pc.match_substring_regex(texts, POINT_ZERO_PATTERN)
        texts = pc.if_else(whole, pc.utf8_slice_codeunits(texts, 0, -2), texts)
    meaning_of = BOOLEAN_SPELLINGS | dict.fromkeys(marks or MISSING_MARKS)
    if pa.types.is_floating(array.type):
        meaning_of["nan"] = None
    special = pc.index_in(texts, pa.array(meaning_of))
    if special.null_count < len(special):
        meanings = pa.array(meaning_of.values(), pa.string())
        texts = pc.if_else(special.is_valid(), meanings.take(special), texts)
    # Distinct floats can share a text: 0.0 and -0.0.
    if texts.null_count or not texts.equals(written) or pa.types.is_floating(array.type):
        merged = texts.dictionary_encode()
        indices, texts = merged.indices.take(indices), merged.dictionary
    return pa.DictionaryArray.from_arrays(indices, texts, safe=False)


def label_text(categories: pa.DictionaryArray) -> pa.DictionaryArray:
    if not pc.any(pc.match_substring_regex(categories.dictionary, "[0-9][eE][+-]")).as_py():
        return categories
    names = pa.array(list(map(class_name, categories.dictionary.to_pylist()))).dictionary_encode()
    return names.take(categories.indices)


def number_values(
    array: pa.Array | pa.ChunkedArray, decimal: str = ".", marks: tuple[str, ...] | None = None
) -> tuple[pa.Array, np.ndarray]:
    """The column as float64 with nulls, and the positions of the rows that hold something else.

    `marks` add to the usual ones, which can be no number whatever the user says.
    """
    array = whole_array(array)
    numbers, faulty = _numbers(array, decimal)
    if marks and any(marks):
        if len(faulty):
            faulty = faulty[category_text(array.take(faulty), marks=marks).is_valid().to_numpy(False)]
        sentinels = pa.array([parse_number(mark) for mark in marks], pa.float64())
        numbers = pc.if_else(pc.is_in(numbers, sentinels), None, numbers)
    return numbers, faulty


def _numbers(array: pa.Array, decimal: str) -> tuple[pa.Array, np.ndarray]:
    nowhere = np.empty(0, np.int64)
    if pa.types.is_decimal(array.type):  # through text, which rounds as the CSV reader does
        return array.cast(pa.string()).cast(pa.float64()), nowhere
    if is_number_type(array.type) or pa.types.is_boolean(array.type):
        return _without_nan(array.cast(pa.float64(), safe=False)), nowhere
    if decimal == "." and (clean := _clean_numbers(array)) is not None:
        return clean, nowhere
    indices, texts = _encoded(array)
    texts = pc.utf8_trim(texts, TRIMMED_CHARACTERS).fill_null("")
    if len(texts) < 20 and all(
        text.lower() in _FLAGS or is_missing_number(text) for text in texts.to_pylist()
    ):
        return pa.array([_FLAGS.get(text.lower()) for text in texts.to_pylist()], "f8").take(indices), nowhere
    plain = pc.match_substring_regex(texts, PLAIN_PATTERN)
    if decimal != ".":
        plain = pc.and_not(plain, pc.match_substring_regex(texts, AMBIGUOUS_PATTERN))
    numbers = pc.if_else(plain, texts, "nan").cast(pa.float64()).to_numpy().copy()
    others = pc.indices_nonzero(pc.invert(plain)).to_numpy()
    parsed = [parse_number(text, decimal) for text in texts.take(others).to_pylist()]
    numbers[others] = np.array(parsed, np.float64)
    faulty = others[np.array([number is None for number in parsed], bool)]
    if len(faulty):
        nowhere = pc.indices_nonzero(pc.is_in(indices, pa.array(faulty, pa.int32()))).to_numpy()
    return _without_nan(pa.array(numbers)).take(indices), nowhere.astype(np.int64)


def _clean_numbers(array: pa.Array) -> pa.Array | None:
    """The short way, for text that holds nothing but plain numbers."""
    if array.type != pa.string():
        return None
    try:
        array[:100].cast(pa.float64())  # a cast is slow to fail on many values
        numbers = array.cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return numbers if pc.all(pc.is_finite(numbers), min_count=0).as_py() else None


def _without_nan(numbers: pa.Array) -> pa.Array:
    nan = pc.is_nan(numbers)
    return pc.if_else(nan, None, numbers) if pc.any(nan).as_py() else numbers


def constant_column(text: str, rows: int) -> pa.Array:
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [text])


def table_of(columns: dict[str, pa.Array], length: int) -> pa.Table:
    """A table that keeps its length even with no columns, as a model with no rules needs."""
    return pa.table(columns) if columns else pa.table({"": pa.nulls(length)}).select([])
