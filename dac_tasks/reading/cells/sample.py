"""The first rows of a file as text, from which every guess is made."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import pyarrow as pa

from dac_tasks.description import Description
from dac_tasks.errors import DacError
from dac_tasks.reading.cells.containers import (
    COLUMNAR,
    byte_buffers,
    container_of,
    refuse_foreign,
)
from dac_tasks.reading.cells.text import charsets
from dac_tasks.reading.cells.text.dialect import TextDialect, detect_dialect, has_quoted_fields, split_records
from dac_tasks.reading.cells.text.header import count_titles, find_header, starts_with_units, usual_width
from dac_tasks.reading.cells.text.records import line_too_long
from dac_tasks.reading.cells.viewing import open_columnar
from dac_tasks.reading.limits import MAX_LINE_BYTES
from dac_tasks.reading.names import check_width
from dac_tasks.reading.typed.arrays import as_text
from dac_tasks.reading.typed.values import TRIMMED_CHARACTERS, missing_marks
from dac_tasks.settings import Settings
from dac_tasks.storage import Location, Named

HEAD_BYTES = 1 << 20
_LEAST_HEAD_LINES = 60
_ENCODING_SEARCH_BYTES = 64 << 20
_COLUMNAR_CELLS = 200_000


@dataclass(frozen=True)
class FileSample:
    path: Location
    container: str
    header: list[str] | None  # as written
    rows: list[list[str]]  # trimmed, and of any width
    width: int
    encoding: str = "utf-8"
    encoding_is_open: bool = False  # the head is ASCII, which most encodings share
    dialect: TextDialect = TextDialect()
    has_quoted_fields: bool = False
    title_lines: int = 0
    header_text: str = ""  # with its line end
    units_line: int = 0  # the last line of a row of units or dashes under the header
    types: list[pa.DataType] = field(default_factory=list)  # only a columnar file has them

    @cached_property
    def columns(self) -> list[list[str]]:
        """The values of the rows that are not plainly malformed."""
        rows = [row for row in self.rows if not any(row[self.width :]) and len(row) >= min(2, self.width)]
        return [[row[place] if place < len(row) else "" for row in rows] for place in range(self.width)]

    @property
    def filled_width(self) -> int:
        """Without the nameless, empty columns that separators at the end of each line make."""
        header = self.header or [""] * self.width
        filled = (place for place in reversed(range(self.width)) if header[place] or any(self.columns[place]))
        return next(filled, -1) + 1


def take_sample(given: Named, settings: Settings, description: Description | None = None) -> FileSample:
    path = Location.of(given)
    container = container_of(path)
    if container in COLUMNAR:
        return _columnar_sample(path, container, _COLUMNAR_CELLS // 10 if description else _COLUMNAR_CELLS)
    head, complete = _head(path, container)
    refuse_foreign(path, head[:1024])
    named = settings.encoding
    encoding = charsets.given_encoding(path, head, named) if named else charsets.encoding_of(head)
    text = _whole_lines(path, charsets.decode(head, encoding), complete, encoding)
    dialect = detect_dialect(path, text, settings.separator)
    records = split_records(text, dialect)
    if len(records) < text.count("\n") / 2 and not has_quoted_fields(text, dialect):
        # A stray quote must not hide the rows after it from the guesses.
        unquoted = split_records(text, TextDialect(dialect.separator, quoted=False))
        if sum(len(fields) > 4 for _, fields in unquoted) > 0.9 * len(unquoted):
            records = unquoted
    if not complete and len(records) > 1:
        records.pop()  # it may have been cut inside quotes
    check_width(path, min((len(fields) for _, fields in records[-3:] if fields), default=0))
    rows = [[value.strip(TRIMMED_CHARACTERS) for value in fields] for _, fields in records]

    known = list(description.fields) if description else _names_in(settings)
    place = find_header(rows, settings.header, known, trained=description is not None)
    start = count_titles(rows) if place is None else place
    title_lines = records[start - 1][0] if start else 0
    header, header_text, units_line = None, "", 0
    if place is not None:
        header = rows[place]
        lines = text.encode().splitlines(keepends=True)
        header_text = b"".join(lines[title_lines : records[place][0]]).decode()
        marks = description.missing if description else missing_marks(settings.missing)
        if starts_with_units(rows[place + 1 :], marks or ()):
            start, units_line = start + 1, records[place + 1][0]
    body = [
        row for row in rows[start + (header is not None) :] if (any(row) or len(row) > 1) and row != header
    ]
    if header is not None:
        header = _fitted_header(header, body)
    width = len(header) if header else usual_width(body)
    check_width(path, width)
    is_open = not (named or complete) and encoding == "utf-8" and head.isascii()
    return FileSample(
        path, container, header, body, width, encoding, is_open,
        dialect, has_quoted_fields(text, dialect), title_lines, header_text, units_line,
    )  # fmt: skip


def later_encoding(sample: FileSample) -> str:
    """The encoding, by the first letters beyond ASCII, which may come long after the head."""
    if sample.encoding_is_open:
        buffers = byte_buffers(sample.path, sample.container, HEAD_BYTES)
        for buffer in islice(buffers, _ENCODING_SEARCH_BYTES // HEAD_BYTES):
            if not buffer.isascii():
                return charsets.encoding_of(buffer + next(buffers, b""))
    return sample.encoding


def _head(path: Location, container: str) -> tuple[bytes, bool]:
    """The first bytes, and whether they are the whole file."""
    head = b""
    for buffer in byte_buffers(path, container, HEAD_BYTES):
        head += buffer
        lines = max(head.count(b"\n"), head.count(b"\r"))
        if len(buffer) == HEAD_BYTES and (lines >= _LEAST_HEAD_LINES or len(head) > 2 * MAX_LINE_BYTES):
            return head, False
    return head, True


def _whole_lines(path: Location, text: str, complete: bool, encoding: str) -> str:
    text = text.removeprefix("\ufeff").replace("\n\ufeff", "\n")
    start = text[:4096]
    if sum(character < " " and character not in "\t\r\n\x01\x1a" for character in start) > len(start) / 20:
        raise DacError(
            f"{path} does not look like text in {encoding}. Give a CSV, TSV or Parquet file, "
            "or name its encoding with --encoding."
        )
    end = max(text.rfind("\n"), text.rfind("\r")) + 1
    if len(text) - end > MAX_LINE_BYTES:
        raise line_too_long(path, text.count("\n") + 1)
    return text.rstrip("\x1a") if complete else text[:end]


def _names_in(settings: Settings) -> list[str]:
    lists: tuple[str | None, ...] = (settings.label, settings.categorical, settings.numeric, settings.ignore)
    lists += (settings.dates, settings.group, settings.weight, settings.order_by)
    words = [word.strip() for given in lists if given for word in given.split(",")]
    return [word for word in words if word and not word.lstrip("-").isdigit()]


def _fitted_header(header: list[str], body: list[list[str]]) -> list[str]:
    if header[0].startswith("# "):  # NumPy writes its header as a comment
        header = [header[0][2:], *header[1:]]
    # R names every column but the first, which holds the rows' names.
    longer = [row for row in body if len(row) == len(header) + 1]
    named_rows = len({row[0] for row in longer}) == len(body) and any(row[-1] for row in longer)
    return ["", *header] if named_rows and (len(body) > 2 or body[0][0] == "1") else header


def _columnar_sample(path: Location, container: str, cells: int) -> FileSample:
    file = open_columnar(path, container)
    schema = file.schema
    check_width(path, len(schema))
    batch = next(file.batches(None, max(cells // max(len(schema), 1), 200)), None)
    rows = zip(*map(_trimmed_texts, batch.columns if batch else ()), strict=True)
    return FileSample(path, container, schema.names, list(map(list, rows)), len(schema), types=schema.types)


def _trimmed_texts(column: pa.Array) -> list[str]:
    """Rows share a text that is stored once, which may be long."""
    if pa.types.is_dictionary(column.type):
        texts = [*_trimmed_texts(column.dictionary), ""]
        return [texts[at] for at in column.indices.cast(pa.int64()).fill_null(-1).to_pylist()]
    column = pa.nulls(len(column)) if pa.types.is_nested(column.type) else column
    return [text.strip(TRIMMED_CHARACTERS) for text in as_text(column).fill_null("").to_pylist()]
