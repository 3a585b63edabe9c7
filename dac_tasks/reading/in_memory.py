"""Reads labelled inputs whole, for work that fits in memory."""

import re
import shutil
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa

from dac_tasks.description import Description
from dac_tasks.errors import DacError
from dac_tasks.reading.cells.layout import Layout, detect_layout
from dac_tasks.reading.finding.days import names_a_day
from dac_tasks.reading.finding.parts import list_parts
from dac_tasks.reading.finding.views import snapshot_of
from dac_tasks.reading.guessing.describe import describe
from dac_tasks.reading.guessing.summary import layout_warnings, summarise
from dac_tasks.reading.lakehouse.formats import refuse_part_of_table, table_format
from dac_tasks.reading.typed.rows import Rejected, check_bad_share, read_chunks
from dac_tasks.settings import Settings
from dac_tasks.storage import Location, Named


@dataclass(frozen=True)
class Labelled:
    rows: pa.Table  # its chunks have dictionaries of their own
    description: Description
    rejected: list[Rejected]
    summary: list[str]


def expand(inputs: Sequence[Named]) -> list[Location]:
    paths = list(map(Location.of, inputs))
    for folder in {path.parent for path in paths if len(paths) > 1 and not table_format(path)}:
        refuse_part_of_table(folder)  # as of table/*.parquet
    return [part for path in paths for part in ([path] if str(path) == "-" else list_parts(path))]


def _shown(path: Location) -> str:
    return "standard input" if str(path) == "-" else str(path)


@contextmanager
def spooled(path: Location) -> Iterator[Location]:
    """A path that can be read twice: standard input (`-`) and pipes are copied to a temporary file."""
    from_stdin = str(path) == "-"
    if not from_stdin and not path.is_stream():
        yield path
        return
    name = _shown(path)
    with tempfile.TemporaryDirectory(prefix="dac-") as folder, ExitStack() as stack:
        copy = Path(folder) / ("stdin" if from_stdin else path.name)
        try:
            source = sys.stdin.buffer if from_stdin else stack.enter_context(path.open())
            with copy.open("wb") as file:
                shutil.copyfileobj(source, file)
        except OSError as error:
            raise DacError(
                f"{name} cannot be copied to {folder}: {error.strerror}. Give a file, or set TMPDIR."
            ) from None
        try:
            yield Location.of(copy)
        except DacError as error:
            raise DacError(str(error).replace(str(copy), name)) from None


def read_labelled(
    inputs: Sequence[Named],
    settings: Settings,
    description: Description | None = None,
    columns: Sequence[str] | None = None,
    earlier: Description | None = None,
) -> Labelled:
    """Without a `description` one is made, which follows the `earlier` one of a model to start from."""
    tables: list[pa.Table] = []
    rejected: list[Rejected] = []
    summary: list[str] = []
    layouts: dict[str, Layout] = {}
    with ExitStack() as stack:
        given, named = expand(inputs), set(map(Location.of, inputs))
        files = [stack.enter_context(spooled(path)) for path in given]
        copies = {str(file): _shown(path) for file, path in zip(files, given, strict=True) if file != path}
        description = description or describe(files, settings, earlier)
        days = {path: _day_of(path, is_named=path in named) for path in files}
        lasts = {day: path for path, day in days.items()}
        kept, faults = Counter[Location](), defaultdict[Location, list[Rejected]](list)
        for path in files:
            day, layout = days[path], detect_layout(path, settings, description)
            layouts[copies.get(str(path), str(path))] = layout
            for chunk in read_chunks(path, layout, description, labelled=True, columns=columns):
                summary = summary or summarise(description, layout)
                tables.append(chunk.rows)
                kept[day] += len(chunk.lines)
                faults[day] += chunk.rejected
                rejected += [replace(row, file=copies.get(row.file, row.file)) for row in chunk.rejected]
            if path == lasts[day]:
                check_bad_share(str(day), kept[day], len(faults[day]), faults[day], settings)
    rows = pa.concat_tables(tables)
    summary += [f"Read from {one}" for one in dict.fromkeys(map(snapshot_of, files)) if one]
    summary += layout_warnings(layouts, settings)
    summary.append(f"Rows: {rows.num_rows:,} kept, {len(rejected):,} malformed and set aside")
    summary += [f"  {row.file}, line {row.line:,}: {row.reason}" for row in rejected[:3]]
    return Labelled(rows, description, rejected, summary)


def _day_of(path: Location, is_named: bool) -> Location:
    """What must hold rows: each file, but a folder's numbered parts together, as some may be empty."""
    if snapshot := snapshot_of(path):
        return Location.of(snapshot.table)
    is_numbered = re.search(r"\d", path.name.partition(".")[0]) and not names_a_day(path.name)
    return path.parent if (is_numbered and not is_named) or path.name.startswith("part") else path
