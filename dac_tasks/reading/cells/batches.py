"""A file's rows before they are typed: short ones padded, empty ones dropped, misshapen ones named."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.description import DATE_PARTS, Description, Kind
from dac_tasks.errors import DacError
from dac_tasks.reading.cells import criteo
from dac_tasks.reading.cells.columnar import ColumnBatch, as_instants
from dac_tasks.reading.cells.containers import COLUMNAR, Section, byte_buffers
from dac_tasks.reading.cells.layout import Layout
from dac_tasks.reading.cells.text.charsets import UNREADABLE, as_utf8
from dac_tasks.reading.cells.text.header import DASHES
from dac_tasks.reading.cells.text.records import Records, parse, read_records
from dac_tasks.reading.cells.text.totals import ends_with_totals
from dac_tasks.reading.cells.viewing import open_columnar
from dac_tasks.reading.typed.arrays import as_text, constant_column, is_number_type, whole_array
from dac_tasks.reading.typed.values import TRIMMED_CHARACTERS
from dac_tasks.storage import Location

BLOCK_BYTES = 16 << 20
COLUMNAR_BATCH_CELLS = 8_000_000
_BLANKS, _RULE = TRIMMED_CHARACTERS + DASHES, re.compile(r" *[-=:+|]{3,} *")


@dataclass(frozen=True)
class Batch:
    columns: dict[str, pa.Array]
    lines: np.ndarray
    faults: dict[int, tuple[str, str]]  # by line, the reason and text of rows that are not in `columns`
    text: Callable[[int], str]  # of the row on a line


def read_batches(
    path: Location,
    layout: Layout,
    description: Description,
    wanted: Sequence[str],
    checked: Sequence[str] = (),
    section: Section | None = None,
) -> Iterator[Batch]:
    """A wanted column that the file lacks has its folder's value, or none. `checked` ones may be left out."""
    own = [name for name in wanted if name in layout.names]
    kinds = {name: description.fields[name] for name in checked if name in layout.names}
    if layout.container in COLUMNAR:
        batches = _columnar_batches(
            path, layout, own, kinds, description.named(*DATE_PARTS, "ordering date"), section
        )
    else:
        batches = _text_batches(path, layout, description, [*own, *kinds], section)
    for batch in batches:
        for name in (*wanted, *checked):
            if name not in layout.names:
                batch.columns[name] = constant_column(layout.folders.get(name, ""), len(batch.lines))
        yield batch


def _columnar_batches(
    path: Location,
    layout: Layout,
    wanted: Sequence[str],
    checked: Mapping[str, Kind],
    dates: Sequence[str],
    section: Section | None,
) -> Iterator[Batch]:
    """The `wanted` columns, and those of the `checked` whose type does not vouch for their kind."""
    file = open_columnar(path, layout.container)
    fields = dict(zip(layout.names, file.schema, strict=True))
    if len({field.name for field in fields.values()}) < len(fields):
        raise DacError(f"{path} has two columns of the same name. Rename one, and write the file again.")
    doubtful = [name for name, kind in checked.items() if not _vouches(fields[name].type, kind)]
    stored = {name: fields[name].name for name in (*wanted, *doubtful)}
    size = min(COLUMNAR_BATCH_CELLS // max(len(stored), 1), 1 << 20)
    for batch in file.batches(list(stored.values()), size, section):
        columns = dict(zip(stored, batch.columns, strict=True))
        for name in columns:
            if name in dates and stored[name] in file.instants:
                columns[name] = as_instants(columns[name])
        yield Batch(columns, batch.lines, {}, partial(_record_text, batch))


def _vouches(stored: pa.DataType, kind: Kind) -> bool:
    if kind == "numeric":
        return is_number_type(stored)
    return pa.types.is_timestamp(stored) or pa.types.is_date(stored)


def _record_text(batch: ColumnBatch, line: int) -> str:
    values = (column.take(np.searchsorted(batch.lines, [line])) for column in batch.columns)
    decoded = (value.dictionary_decode() if pa.types.is_dictionary(value.type) else value for value in values)
    return "\t".join(as_text(value)[0].as_py() or "" for value in decoded)


def _text_batches(
    path: Location, layout: Layout, description: Description, wanted: Sequence[str], section: Section | None
) -> Iterator[Batch]:
    position = {name: place for place, name in enumerate(layout.names)}
    places = sorted({position[name] for name in wanted}) or [0]
    skip = layout.units_line or layout.title_lines + len(layout.header_text.encode().splitlines())
    is_slow = layout.container != "plain" or not path.is_local
    buffers = as_utf8(byte_buffers(path, layout.container, BLOCK_BYTES, section, is_slow), layout.encoding)
    sorter, first = _Sorter(path, layout, description), section.first_line if section else 1
    for records in read_records(path, buffers, layout.dialect, len(layout.names), places, skip, first):
        mended, faults = sorter.sort_misfits(records)
        table, lines = records.table.select([str(place) for place in places]), records.lines
        if mended:
            more, _ = parse("\n".join([*mended.values(), ""]).encode(), layout.dialect, len(position), places)
            lines = np.concatenate([lines, np.fromiter(mended, np.int64)])
            order = np.argsort(lines, kind="stable")
            table, lines = pa.concat_tables([table, more]).take(order), lines[order]
        faults |= sorter.unreadable_rows(records) | sorter.swallowed_rows(records)
        if dropped := [*faults, *sorter.non_rows(records, table, lines)]:
            stays = ~np.isin(lines, dropped)
            table, lines = table.filter(stays), lines[stays]
        columns = {name: whole_array(table[str(position[name])]) for name in wanted}
        yield Batch(columns, lines, faults, records.text)


class _Sorter:
    """Tells rows from other lines, and sound rows from damaged ones, through one file."""

    def __init__(self, path: Location, layout: Layout, description: Description) -> None:
        self.path = path
        self.layout = layout
        self.separator = layout.dialect.separator
        self.width = len(layout.names)
        self.is_criteo = description.dataset == "criteo" and criteo.HASHES[0] in layout.names
        self.least_fields = (
            layout.names.index(criteo.HASHES[0]) + 1 if self.is_criteo else min(2, self.width - 1)
        )
        # With no label or id beside them, separators alone are a row whose every value is missing.
        only_features = set(layout.names) <= set(description.feature_fields)
        filling = "" if only_features else self.separator + '"'
        self.empty = TRIMMED_CHARACTERS.replace(self.separator, "") + filling
        self.has_rules = not only_features or not description.named("label")  # which is yet to be found
        self.drops_totals = description.version > 1
        self.fitting_rows = self.short_rows = 0

    def _is_blank(self, text: str) -> bool:
        """Also a rule of dashes, unless it may be a row of features."""
        if not text.strip(self.empty):
            return True
        cells = text.replace('"', "").split(self.separator)
        return (self.has_rules or len(cells) == 1) and all(map(_RULE.fullmatch, cells))

    def sort_misfits(self, records: Records) -> tuple[dict[int, str], dict[int, tuple[str, str]]]:
        """By line, the records that could be given the right width, and the faults of the others."""
        mended, faults = {}, {}
        self.fitting_rows += len(records.lines)
        unended = 0 if records.data.endswith((b"\n", b"\r")) else records.next_line - 1
        for misfit in records.misfits:
            text, lacking = misfit.text, self.width - misfit.fields
            is_comment = text.startswith(("#", "```")) and misfit.fields < self.width / 2
            if is_comment or self._is_blank(text):
                continue
            count = f"{misfit.fields} field{'s' * (misfit.fields != 1)}, not {self.width}"
            is_first_short = lacking > 0 and self.fitting_rows > 10 and not self.short_rows
            if is_first_short and misfit.line == unended and (self.is_criteo or misfit.fields > 1):
                raise DacError(
                    f"{self.path} seems truncated: it stops within line {misfit.line:,}, which has "
                    f"{count}. Copy or fetch it again; if the row is whole, end it with a line break."
                )
            if lacking > 0 and misfit.fields >= self.least_fields:
                mended[misfit.line] = text + self.separator * lacking
                self.short_rows += 1
            elif lacking < 0 and self.layout.trailing_separators and text.endswith(self.separator * -lacking):
                mended[misfit.line] = text[:lacking]
            else:
                faults[misfit.line] = (f"has {count}", text)
        return mended, faults

    def non_rows(self, records: Records, table: pa.Table, lines: np.ndarray) -> list[int]:
        """The lines that are empty, hold totals, or repeat the header because files were joined."""
        hollow = np.arange(len(lines))
        for column in table.columns:
            values = column if len(hollow) == len(column) else column.take(hollow)
            hollow = hollow[pc.equal(pc.utf8_trim(values, _BLANKS), "").fill_null(True).to_numpy()]
            if not len(hollow):
                break
        found = [line for line in lines[hollow].tolist() if self._is_blank(records.text(line))]
        header = self.layout.header_text.rstrip("\r\n")
        if header and header.encode() in records.data:
            found += [line for line in lines.tolist() if records.text(line) == header]
        if self.drops_totals and ends_with_totals(records, self.layout):
            found.append(int(records.lines[-1]))
        return found

    def unreadable_rows(self, records: Records) -> dict[int, tuple[str, str]]:
        if UNREADABLE.encode() not in records.data:
            return {}
        reason = f"holds bytes that are not {self.layout.encoding} text (see --encoding)"
        lines = [*records.lines.tolist(), *(misfit.line for misfit in records.misfits)]
        texts = ((line, records.text(line)) for line in lines)
        return {
            line: (reason, text.replace(UNREADABLE, "\ufffd")) for line, text in texts if UNREADABLE in text
        }

    def swallowed_rows(self, records: Records) -> dict[int, tuple[str, str]]:
        """Whole rows between two stray quotes parse as one long value. Each of them counts as malformed."""
        faults: dict[int, tuple[str, str]] = {}
        for start, height in records.heights.items():
            texts = {line: records.text(line, 1) for line in range(start, start + height)}
            whole = sum(text.count(self.separator) >= self.width - 1 for text in texts.values())
            if whole >= 0.8 * height and whole * (self.width - 1) >= 8:
                reason = f"is inside a stray quote that opens on line {start:,}"
                faults |= {line: (reason, text) for line, text in texts.items() if text.strip(self.empty)}
        return faults
