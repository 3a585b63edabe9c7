"""Streams what comes of input files into Parquet pieces, with its malformed rows set aside."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.artifacts import pieces
from dac_tasks.artifacts.store import Written
from dac_tasks.reading.cells.containers import Section
from dac_tasks.reading.cells.layout import Layout
from dac_tasks.reading.typed.rows import Rejected
from dac_tasks.storage import Location

QUARANTINE_EXAMPLES = 20


class Source(NamedTuple):
    """One task's work: some small files, a large one, or a section of that."""

    paths: list[Location]
    folder: Location  # the draft to write into
    number: int
    layout: Layout | None = None  # of a large file; the task detects those of small ones
    section: Section | None = None

    def prefix(self, kind: str) -> str:
        return f"{kind}{self.number:05}-"


@dataclasses.dataclass
class Converted:
    files: list[Written] = dataclasses.field(default_factory=list)
    classes: Counter[str] = dataclasses.field(default_factory=Counter)
    weights: dict[str, float] = dataclasses.field(default_factory=dict)  # by class, if rows have any
    quarantined: int = 0
    examples: list[Rejected] = dataclasses.field(default_factory=list)
    layouts: dict[str, Layout] = dataclasses.field(default_factory=dict)  # by file
    counts: Any = 0  # of the stage's own; they add up

    @property
    def row_files(self) -> list[Written]:
        return [file for file in self.files if file.name.startswith(pieces.ROWS)]

    @property
    def rows(self) -> int:
        return sum(file.rows or 0 for file in self.row_files)

    def add(self, other: "Converted") -> None:
        self.files += other.files
        self.layouts |= other.layouts
        self.classes += other.classes
        self.weights |= {name: self.weights.get(name, 0) + weight for name, weight in other.weights.items()}
        with np.errstate(invalid="ignore"):  # a sum of opposite infinities
            self.counts = self.counts + other.counts
        self.quarantined += other.quarantined
        self.examples = (self.examples + other.examples)[:QUARANTINE_EXAMPLES]


def convert(source: Source, chunks: Iterable[tuple[pa.Table, list[Rejected]]]) -> Converted:
    result = Converted()
    waiting: list[Rejected] = []

    def write(kind: str, rows: pa.Table) -> None:
        name = f"{source.prefix(kind)}{len(result.files):05}.parquet"
        result.files.append(pieces.write_piece(source.folder / name, rows))

    def set_aside() -> None:
        write(pieces.QUARANTINE, pa.Table.from_pylist(list(map(vars, waiting)), pieces.QUARANTINE_SCHEMA))
        result.add(Converted(quarantined=len(waiting), examples=waiting))
        waiting.clear()

    def tables() -> Iterator[pa.Table]:
        for table, rejected in chunks:
            waiting.extend(rejected)
            if len(waiting) >= pieces.PIECE_ROWS:
                set_aside()
            yield table

    for rows in pieces.in_pieces(tables()):
        write(pieces.ROWS, rows)
    if waiting:
        set_aside()
    return result
