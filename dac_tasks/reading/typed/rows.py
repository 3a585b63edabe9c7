"""Streams a file's typed rows. Training and scoring, on Spark or in process, all read through here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.description import Description
from dac_tasks.errors import DacError
from dac_tasks.reading.cells import criteo
from dac_tasks.reading.cells.batches import Batch, parquet_batches, text_batches
from dac_tasks.reading.cells.layout import Layout
from dac_tasks.reading.names import listing
from dac_tasks.reading.typed.arrays import as_text, category_text, number_values, table_of
from dac_tasks.reading.typed.numerals import is_ambiguous
from dac_tasks.settings import Settings

_MOST_QUOTED_CHARACTERS = 2000
_AMBIGUOUS = "where the mark may set off thousands or decimals: say which with --decimal"
_NO_NUMBER = "which is not a number"


@dataclass(frozen=True)
class Rejected:
    file: str
    line: int
    reason: str
    text: str


@dataclass(frozen=True)
class Chunk:
    rows: pa.Table
    lines: np.ndarray  # the line on which each row starts, or its record number in Parquet, from 1
    kept: pa.Table
    rejected: list[Rejected]  # by line; all lie between the previous chunk's rows and the next one's


def read_chunks(
    path: Path,
    layout: Layout,
    description: Description,
    *,
    labelled: bool,
    columns: Sequence[str] | None = None,
    keep: Sequence[str] = (),
) -> Iterator[Chunk]:
    """The rows in file order: the features (or `columns`), then the label if `labelled`."""
    features = description.features if columns is None else list(columns)
    if labelled and description.label not in layout.names:
        raise DacError(
            f"{path} has no label column ({description.label}). It can be scored, but training and "
            "evaluating need labelled rows."
        )
    present = set(layout.names)
    if absent := [name for name in (*features, *keep) if name not in present]:
        raise DacError(
            f"{path} lacks the column{'s' * (len(absent) > 1)} {listing(absent)}. "
            f"It has {listing(layout.names)}. Add or rename what is missing"
            + (", or check that the model is for this data." if present.isdisjoint(features) else ".")
        )
    typed = list(dict.fromkeys([*features, *([description.label] if labelled else [])]))
    # Numbers are checked even if not asked for, so that every reader sets aside the same rows.
    checked = [name for name in description.named("numeric") if name in present]
    if layout.container == "parquet":
        batches = parquet_batches(path, layout, [*typed, *keep], checked)
    else:
        batches = text_batches(path, layout, description, [*typed, *keep, *checked])
    chunks = (_typed(path, batch, layout, description, typed, keep) for batch in batches)
    return (chunk for chunk in chunks if len(chunk.lines) or chunk.rejected)


def _typed(
    path: Path, batch: Batch, layout: Layout, description: Description, names: list[str], keep: Sequence[str]
) -> Chunk:
    columns: dict[str, pa.Array] = {}
    reasons: dict[int, str] = {}  # by position in the batch
    asked = set(names)
    for name, written in batch.columns.items():
        if description.fields.get(name) == "numeric":
            columns[name], faulty = number_values(written, layout.decimal)
            for place, text in _texts_at(written, faulty):
                reasons.setdefault(
                    place, f"{name} is {text!r}, {_AMBIGUOUS if is_ambiguous(text) else _NO_NUMBER}"
                )
        elif name in asked:
            columns[name] = category_text(written, layout.decimal)
    if description.label in asked:
        reasons |= _label_faults(columns[description.label], description)

    lines, faults = batch.lines, dict(batch.faults)
    rows = table_of({name: columns[name] for name in names}, len(lines))
    kept = table_of({name: as_text(batch.columns[name]).fill_null("") for name in keep}, len(lines))
    if reasons:
        faults |= {int(lines[at]): (reason, batch.text(int(lines[at]))) for at, reason in reasons.items()}
        sound = np.ones(len(lines), bool)
        sound[list(reasons)] = False
        lines = lines[sound]
        rows, kept = (_filtered(table, sound) for table in (rows, kept))
    if faults and description.label in asked:  # a class that only malformed rows have is no class
        label = category_text(rows[description.label].cast(pa.string()))
        rows = rows.set_column(names.index(description.label), description.label, label)
    rejected = [
        Rejected(str(path), line, reason, text[:_MOST_QUOTED_CHARACTERS])
        for line, (reason, text) in sorted(faults.items())
    ]
    return Chunk(rows, lines, kept, rejected)


def _filtered(table: pa.Table, mask: np.ndarray) -> pa.Table:
    return table.filter(mask) if table.num_columns else table_of({}, int(mask.sum()))


def _texts_at(column: pa.Array, places: np.ndarray) -> list[tuple[int, str]]:
    if not len(places):
        return []
    texts = as_text(column.take(places)).to_pylist()
    return [(place, text[:60]) for place, text in zip(places.tolist(), texts, strict=True)]


def _label_faults(label: pa.DictionaryArray, description: Description) -> dict[int, str]:
    missing = pc.indices_nonzero(label.is_null()).to_pylist()
    faults = dict.fromkeys(missing, f"the label ({description.label}) is missing")
    if description.dataset == "criteo":
        foreign = pc.invert(pc.is_in(label.dictionary, pa.array(criteo.CLASSES))).take(label.indices)
        for place, text in _texts_at(label, pc.indices_nonzero(foreign).to_numpy()):
            faults[place] = f"the label is {text!r}, not 0 or 1"
    return faults


def check_bad_share(
    name: str, kept: int, rejected: int, examples: list[Rejected], settings: Settings
) -> None:
    total = kept + rejected
    if not total:
        raise DacError(f"{name} holds no rows. Check that it was written completely, or leave it out.")
    if kept and rejected / total <= settings.max_bad_share:
        return
    shown = "".join(f"\n  {row.file}, line {row.line:,}: {row.reason}" for row in examples[:5])
    remedy = "Mend them, or raise --max-bad-share to go on without them." if kept else "Mend them."
    if any(row.reason.endswith(_NO_NUMBER) for row in examples[:5]):
        remedy += " If that column holds categories, name it in --categorical when training."
    excess = f", above the limit of {100 * settings.max_bad_share:g}%" if kept else ""
    raise DacError(
        f"{name}: {rejected:,} of {total:,} rows are malformed ({100 * rejected / total:.3g}%{excess}). "
        f"{remedy}{shown}"
    )
