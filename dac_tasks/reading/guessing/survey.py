"""Rows from across the input, as they are written. The first file alone may be unlike the rest."""

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.description import Description
from dac_tasks.errors import DacError
from dac_tasks.reading.cells.batches import read_batches
from dac_tasks.reading.cells.layout import Layout
from dac_tasks.reading.typed.arrays import (
    as_written,
    category_text,
    is_number_type,
    is_text_type,
    number_values,
)
from dac_tasks.storage import Location, in_parallel

# Caps on time.
MOST_FILES, MOST_SMALL_FILES, SMALL_FILES_BYTES = 8, 64, 32 << 20
MOST_ROWS, LEAST_ROWS, MOST_CELLS = 100_000, 500, 4_000_000
MOST_SEARCHED_BATCHES = 64  # for the first values of a column that is empty in all those rows
HEAD_VALUES, ENOUGH_HEAD_VALUES = 10_000, 100


class FileValues(NamedTuple):
    """Some of one file's values in one column."""

    values: pa.Array
    decimal: str = "."
    is_typed: bool = True  # its type says what it holds, as text does not in a file of nothing but text


@dataclass
class SurveyedColumn:
    name: str
    marks: tuple[str, ...] | None
    blocks: list[FileValues] = field(default_factory=list)  # the surveyed rows; all columns' line up
    heads: list[FileValues] = field(default_factory=list)  # the first values that it has, in their order

    def add_head(self, block: FileValues) -> None:
        if not self.needs_values:
            return
        head = self._present(block.values[:HEAD_VALUES])
        if len(head) < ENOUGH_HEAD_VALUES and len(block.values) > HEAD_VALUES:
            head = self._present(block.values)[:HEAD_VALUES]
        if len(head):
            self.heads.append(block._replace(values=head))

    def _present(self, values: pa.Array) -> pa.Array:
        values = as_written(values)
        if is_number_type(values.type):
            return values.filter(number_values(values, marks=self.marks)[0].is_valid())
        return values.filter(category_text(values, marks=self.marks).is_valid())

    @property
    def needs_values(self) -> bool:
        return sum(len(block.values) for block in self.heads) < ENOUGH_HEAD_VALUES

    @cached_property
    def texts(self) -> pa.DictionaryArray:
        chunks = [category_text(block.values, block.decimal, self.marks) for block in self.blocks]
        return pa.chunked_array(chunks).combine_chunks()

    @cached_property
    def numbers(self) -> np.ndarray:
        parts = (number_values(block.values, block.decimal, self.marks)[0] for block in self.blocks)
        return np.concatenate([part.to_numpy(zero_copy_only=False) for part in parts])

    @cached_property
    def _number_codes(self) -> pa.DictionaryArray:
        return pa.array(self.numbers + 0.0, from_pandas=True).dictionary_encode()

    def codes(self, numeric: bool) -> np.ndarray:
        """A number for each distinct value, and -1 for a missing one."""
        return (self._number_codes if numeric else self.texts).indices.fill_null(-1).to_numpy()


@dataclass
class Survey:
    columns: dict[str, SurveyedColumn]
    rows_read: int = 0  # of which the surveyed ones are a sample

    @classmethod
    def of(cls, names: Sequence[str], marks: tuple[str, ...] | None) -> "Survey":
        return cls({name: SurveyedColumn(name, marks) for name in names})

    @property
    def room(self) -> int:
        return max(LEAST_ROWS, min(MOST_ROWS, MOST_CELLS // len(self.columns)))

    def add(self, blocks: Mapping[str, FileValues], room: int) -> None:
        rows = len(next(iter(blocks.values())).values)
        # At random, as a stride could fall in step with a customer's rows.
        taken = np.sort(np.random.default_rng(0).permutation(rows)[:room]) if rows > room else None
        self.rows_read += rows
        for name, block in blocks.items():
            self.columns[name].add_head(block)
            values = block.values if taken is None else block.values.take(taken)
            self.columns[name].blocks.append(block._replace(values=as_written(values)))


def survey_frame(
    columns: Mapping[str, pa.Array], marks: tuple[str, ...] | None, is_typed: bool = True
) -> Survey:
    survey = Survey.of(list(columns), marks)
    survey.add({name: FileValues(values, is_typed=is_typed) for name, values in columns.items()}, survey.room)
    return survey


def spread(files: Sequence[Location]) -> list[Location]:
    """The files to survey: the first, the last and some between."""
    for count in (MOST_SMALL_FILES, MOST_FILES):
        chosen = [files[at] for at in np.unique(np.linspace(0, len(files) - 1, count).astype(int))]
        entries = filter(None, in_parallel(Location.entry, chosen))
        if sum(entry.size for entry in entries) <= SMALL_FILES_BYTES:
            break
    return chosen


def survey_files(
    layouts: Mapping[Location, Layout], typed: Mapping[Location, bool], blank: Description
) -> Survey:
    """Of the fields that `blank` does not ignore. A damaged file is left for the reader to report."""
    survey = Survey.of([name for name, kind in blank.fields.items() if kind != "ignored"], blank.missing)

    def blocks(path: Location, columns: Mapping[str, pa.Array]) -> dict[str, FileValues]:
        layout = layouts[path]
        return {
            name: FileValues(values, layout.decimal, typed[path] and name in layout.names)
            for name, values in columns.items()
        }

    for path, layout in layouts.items():
        with contextlib.suppress(DacError):
            for batch in itertools.islice(read_batches(path, layout, blank, list(survey.columns)), 1):
                survey.add(blocks(path, batch.columns), survey.room // len(layouts))
    # A column that starts late is likeliest to be found in the last file.
    left = MOST_SEARCHED_BATCHES if survey.rows_read else 0
    for path, layout in reversed(list(layouts.items())):
        if empty := [name for name, one in survey.columns.items() if name in layout.names and not one.heads]:
            with contextlib.suppress(DacError):
                for batch in itertools.islice(read_batches(path, layout, blank, empty), 1, left):
                    left -= 1
                    for name, block in blocks(path, batch.columns).items():
                        survey.columns[name].add_head(block)
                    if not any(survey.columns[name].needs_values for name in empty):
                        break
    return survey


def is_text_block(block: FileValues) -> bool:
    kind = block.values.type
    return is_text_type(kind.value_type if pa.types.is_dictionary(kind) else kind)
