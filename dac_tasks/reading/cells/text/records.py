"""Splits a text file into blocks of records with Arrow's parser, and accounts for every line."""

import codecs
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from dac_tasks.errors import DacError
from dac_tasks.reading.cells.text.dialect import TextDialect, with_standard_quotes
from dac_tasks.reading.limits import MAX_LINE_BYTES
from dac_tasks.storage import Location

_TAIL_BYTES = 1 << 16  # a cap on the search for a block's last line
_MOST_LINES, _MOST_CELLS = 1 << 20, 1 << 25  # caps on a block's memory; an empty line takes a row's
_LINE_END = r"\r\n|\r|\n"


@dataclass(frozen=True)
class Misfit:
    """A record with more or fewer fields than the table has columns."""

    line: int
    fields: int
    text: str


@dataclass
class Records:
    """Whole records from a file. Line numbers count from 1 at the top of the file."""

    data: bytes
    first_line: int
    table: pa.Table  # the records that fit, as text; null where a field is empty
    lines: np.ndarray
    misfits: list[Misfit]
    heights: dict[int, int] = field(default_factory=dict)  # the lines of records with a quoted line break

    @property
    def next_line(self) -> int:
        count = len(self.lines) + len(self.misfits)
        return self.first_line + count + sum(self.heights.values()) - len(self.heights)

    @cached_property
    def written_lines(self) -> list[bytes]:
        return self.data.splitlines(keepends=True)

    def text(self, line: int, count: int | None = None) -> str:
        """The record that starts on this line, as written."""
        start = line - self.first_line
        lines = self.written_lines[start : start + (count or self.heights.get(line, 1))]
        return b"".join(lines).decode().rstrip("\r\n")

    def last_text(self) -> str:
        """Of the last record that fits. Splitting a whole block into lines for it would slow every read."""
        line, tail = int(self.lines[-1]), self.data[-_TAIL_BYTES:].splitlines()
        # A block with quotes may end in a record that the next block finishes.
        ends_block = line == self.next_line - 1 and b'"' not in self.data
        return tail[-1].decode() if ends_block and len(tail) > 1 else self.text(line)


def line_too_long(path: Location, line: int) -> DacError:
    return DacError(
        f"{path}, line {line:,} is longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
        "Check that the file is a table with one row to a line."
    )


def parse(
    data: bytes, dialect: TextDialect, width: int, places: Sequence[int]
) -> tuple[pa.Table, list[csv.InvalidRow]]:
    """Columns are named by position. An empty line gives a row of nulls, so that rows can be counted."""
    invalid: list[csv.InvalidRow] = []

    def set_aside(row: csv.InvalidRow) -> str:
        invalid.append(row)
        return "skip"

    names = [str(place) for place in range(width)]
    # Small blocks stay in the processor's cache, but each must have room for a whole record.
    quoted = dialect.quoted and b'"' in data
    block_size = len(data) + 1 if quoted else MAX_LINE_BYTES + width + 2
    table = csv.read_csv(
        pa.BufferReader(data),
        # Arrow numbers invalid rows only when it reads on one thread.
        csv.ReadOptions(column_names=names, use_threads=False, block_size=block_size),
        csv.ParseOptions(
            delimiter=dialect.separator,
            quote_char='"' if quoted else False,
            newlines_in_values=quoted,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            include_columns=[names[place] for place in places],
            null_values=[""],
            strings_can_be_null=True,
            check_utf8=False,
        ),
    )
    return table, invalid


def read_records(
    path: Location,
    buffers: Iterable[bytes],
    dialect: TextDialect,
    width: int,
    places: Sequence[int],
    skip: int,
    first_line: int,
) -> Iterator[Records]:
    """The records of UTF-8 `buffers` after line `skip`, with at least the columns at `places`."""
    line, unfinished = first_line, b""
    for block in _whole_lines(_of_few_lines(buffers, min(_MOST_LINES, _MOST_CELLS // max(width, 1)))):
        data, unfinished = unfinished + block, b""
        _check_line_lengths(path, data, line)
        while line <= skip and data:
            end = re.search(_LINE_END.encode(), data)
            data, line = data[end.end() :] if end else b"", line + 1
        if not data:
            continue
        if dialect.quoted and b'"' in data:
            records, unfinished = _quoted_records(data, line, dialect, width)
        else:
            records = _numbered(data, line, *parse(data, dialect, width, places))
        line = records.next_line
        yield records
        if len(unfinished) > MAX_LINE_BYTES:
            break
    if unfinished:
        raise DacError(
            f"{path}, line {line:,} opens a quote that is not closed, so the rows after it cannot be told "
            "apart. Close or remove the quote; if the file was cut short, copy it again."
        )


def _of_few_lines(buffers: Iterable[bytes], lines: int) -> Iterator[bytes]:
    for buffer in buffers:
        some = buffer[::101]  # a prime, which few lines' lengths share a factor with
        size = len(buffer) // (101 * max(some.count(b"\n"), some.count(b"\r")) // lines + 1) + 1
        yield from (buffer[start : start + size] for start in range(0, len(buffer), size))


def _whole_lines(buffers: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for buffer in buffers:
        # A carriage return at the very end may be half of a line end.
        end = buffer.rfind(b"\n") + 1 or buffer.rfind(b"\r", 0, -1) + 1
        if end:
            yield _without_marks(rest + memoryview(buffer)[:end])
            rest = buffer[end:]
        elif len(rest := rest + buffer) > MAX_LINE_BYTES + 1:
            break  # too long, as the caller will say
    if rest := _without_marks(rest).rstrip(b"\x1a"):  # DOS ends a file with Ctrl-Z
        yield rest


def _without_marks(lines: bytes) -> bytes:
    """Files that were joined have a byte-order mark at each joint."""
    if codecs.BOM_UTF8[:1] not in lines:  # looking for one byte is much faster
        return lines
    return lines.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")


def _check_line_lengths(path: Location, data: bytes, first_line: int) -> None:
    start = 0
    while (stop := start + MAX_LINE_BYTES + 1) <= len(data):
        end = data.rfind(b"\n", start, stop) + 1 or data.rfind(b"\r", start, stop) + 1
        if not end:
            raise line_too_long(path, first_line + len(data[:start].splitlines()))
        start = end


def _numbered(
    data: bytes, first_line: int, table: pa.Table, invalid: list[csv.InvalidRow], quoted: bool = False
) -> Records:
    count = table.num_rows + len(invalid)
    fits = np.ones(count, bool)
    fits[[row.number - 1 for row in invalid]] = False
    heights = np.ones(count, np.int64)
    if quoted and len(data.splitlines()) != count:
        for column in table.columns:
            heights[fits] += pc.count_substring_regex(column, _LINE_END).fill_null(0).to_numpy()
        heights[~fits] += np.array([len(re.findall(_LINE_END, row.text)) for row in invalid], np.int64)
    lines = first_line + np.cumsum(heights) - heights
    misfits = [
        Misfit(line, row.actual_columns, row.text)
        for line, row in zip(lines[~fits].tolist(), invalid, strict=True)
    ]
    long = dict(zip(lines[heights > 1].tolist(), heights[heights > 1].tolist(), strict=True))
    return Records(data, first_line, table, lines[fits], misfits, long)


def _quoted_records(data: bytes, first_line: int, dialect: TextDialect, width: int) -> tuple[Records, bytes]:
    """The records that end in this block, and the lines of a last one that is still inside its quotes."""
    # One more line, too wide to fit, comes back as a record of its own unless an open quote takes it in.
    probe = dialect.separator * width
    ended = data if data.endswith((b"\n", b"\r")) else data + b"\n"
    probed = with_standard_quotes(ended, dialect) + probe.encode()
    records = _numbered(probed, first_line, *parse(probed, dialect, width, range(width)), quoted=True)
    last_fitting = int(records.lines[-1]) if len(records.lines) else 0
    if records.misfits and records.misfits[-1].line > last_fitting:
        last_line = records.misfits.pop().line
    else:
        last_line, records.lines, records.table = last_fitting, records.lines[:-1], records.table[:-1]
    records.data = data
    if not records.heights.pop(last_line, 0):
        return records, b""
    return records, b"".join(records.written_lines[last_line - first_line :])
