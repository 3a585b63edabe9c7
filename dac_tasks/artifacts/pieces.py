"""Rows as Parquet pieces, each small enough for one task to hold."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dac_tasks.artifacts.store import Artifact, Written, put
from dac_tasks.description import RESERVED_PREFIX
from dac_tasks.storage import Location

PIECE_ROWS = 250_000
# How the names of an artifact's files start. Readers of a whole Parquet folder skip those with `_`.
ROWS, QUARANTINE, SAMPLE = "rows-", "_quarantine-", "_sample-"

# Beside the features and the label: validated rows have FILE and LINE, subsampled ones ID, and then FOLD.
# Scores have FILE and ROW.
FILE, LINE, ROW, ID, FOLD = (RESERVED_PREFIX + name for name in ("file", "line", "row", "id", "fold"))
QUARANTINE_SCHEMA = pa.schema(
    {"file": pa.string(), "line": pa.int64(), "reason": pa.string(), "text": pa.string()}
)


class Piece(NamedTuple):
    path: Location
    rows: int
    offset: int  # the rows before it; in validated days, the id of its first row

    @property
    def positions(self) -> np.ndarray:
        return np.arange(self.offset, self.offset + self.rows)

    @property
    def sample_name(self) -> str:
        """Of the file in the folds' artifact with the piece's rows for the model's profile."""
        return SAMPLE + self.path.name.removeprefix(ROWS)

    def read(self, columns: Sequence[str] | None = None) -> pa.Table:
        return read_piece(self.path, columns)


def read_piece(path: Location, columns: Sequence[str] | None = None) -> pa.Table:
    """In one request: a piece is small, and most of its columns are wanted."""
    with path.open() as source, pq.ParquetFile(pa.BufferReader(source.read())) as file:
        return file.read(columns and list(dict.fromkeys(columns)), use_threads=False)


def pieces_of(artifacts: Iterable[Artifact]) -> list[Piece]:
    pieces, offset = [], 0
    for artifact in artifacts:
        for file in artifact.files(ROWS):
            pieces.append(Piece(artifact.folder / file.name, file.rows or 0, offset))
            offset += file.rows or 0
    return pieces


def write_piece(path: Location, rows: pa.Table) -> Written:
    rising = [name for name in (LINE, ROW, ID) if name in rows.column_names]
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink,
        rows.schema,
        use_dictionary=[field.name for field in rows.schema if pa.types.is_dictionary(field.type)],
        column_encoding=dict.fromkeys(rising, "DELTA_BINARY_PACKED"),
        # Past this limit Parquet falls back to plain text, which a reader has to hash row by row.
        dictionary_pagesize_limit=256 * 2**20,
        write_statistics=False,
    ) as writer:
        for batch in rows.to_batches():
            writer.write_batch(batch)  # a row group for each, as each has its own dictionaries
    return put(path, memoryview(sink.getvalue()), rows.num_rows)


def in_pieces(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Joins a stream of tables into ones of about `PIECE_ROWS` rows."""
    waiting: list[pa.Table] = []
    for table in tables:
        if table.num_rows:
            waiting.append(table)
        if sum(map(len, waiting)) >= PIECE_ROWS:
            yield pa.concat_tables(waiting)
            waiting = []
    if waiting:
        yield pa.concat_tables(waiting)
