"""Streams a file's typed rows. Training and scoring, on Spark or in process, all read through here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.description import DATE_PARTS, ROLES, Description
from dac_tasks.errors import DacError
from dac_tasks.reading.cells import criteo
from dac_tasks.reading.cells.batches import Batch, read_batches
from dac_tasks.reading.cells.containers import Section
from dac_tasks.reading.cells.layout import Layout
from dac_tasks.reading.cells.text.salvage import salvaged
from dac_tasks.reading.names import listing
from dac_tasks.reading.typed.arrays import as_text, category_text, table_of
from dac_tasks.reading.typed.columns import NO_DATE, NO_NUMBER, ColumnTyper, texts_at
from dac_tasks.settings import Settings
from dac_tasks.storage import Location, Named

_MOST_QUOTED_CHARACTERS = 2000
_COMPARED_KEYS = 50  # a cap on the sound values that a misshapen row's fields are compared with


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
    kept_of_rejected: pa.Table  # null where a misshapen row's value cannot be told


def read_chunks(
    given: Named,
    layout: Layout,
    description: Description,
    *,
    labelled: bool,
    columns: Sequence[str] | None = None,
    keep: Sequence[str] = (),
    section: Section | None = None,
) -> Iterator[Chunk]:
    """The rows in file order: the features (or `columns`), and if `labelled` the label and the roles."""
    path = Location.of(given)
    names = description.features if columns is None else list(columns)
    fields = description.fields_of(names)
    present = set(layout.all_names)
    if labelled and description.label not in present:
        raise DacError(
            f"{path} has no label column ({description.label}). It can be scored, but training and "
            "evaluating need labelled rows."
        )
    if labelled:
        names += [description.label, *description.roles]
        fields += [description.label, *description.named(*ROLES)]
    if absent := [
        name for name in (*fields, *keep) if name not in present and name not in description.optional
    ]:
        raise DacError(
            f"{path} lacks the column{'s' * (len(absent) > 1)} {listing(absent)}. "
            f"It has {listing(layout.all_names)}. Add or rename what is missing"
            + (", or check that the model is for this data." if present.isdisjoint(fields) else ".")
        )
    # Numbers and dates are checked even if not asked for, so that every reader sets aside the same rows.
    checked = [name for name in description.named("numeric", *DATE_PARTS) if name in present]
    typer = ColumnTyper(description, layout.decimal, layout.date_order)

    def chunks() -> Iterator[Chunk]:
        for batch in read_batches(path, layout, description, [*fields, *keep], checked, section):
            typed = [name for name in dict.fromkeys([*fields, *checked]) if name in batch.columns]
            found, reasons = typer(batch.columns, typed)
            if section and typer.has_learnt:
                raise DacError(f"{path} must be read whole, as its dates show their order only on the way.")
            if labelled and description.dataset == "criteo":
                reasons |= _foreign_labels(found[description.label])
            rows = table_of({name: found[name] for name in names}, len(batch.lines))
            chunk = _sorted_out(path, layout, batch, rows, reasons, keep)
            if chunk.rejected and labelled:  # a class that only malformed rows have is no class
                label = category_text(chunk.rows[description.label].cast(pa.string()), marks=("",))
                place = chunk.rows.column_names.index(description.label)
                chunk = replace(chunk, rows=chunk.rows.set_column(place, description.label, label))
            if len(chunk.lines) or chunk.rejected:
                yield chunk

    return chunks()


def _sorted_out(
    path: Location, layout: Layout, batch: Batch, rows: pa.Table, reasons: dict[int, str], keep: Sequence[str]
) -> Chunk:
    """`reasons` go by position in the batch."""
    lines = batch.lines
    kept = table_of({name: as_text(batch.columns[name]).fill_null("") for name in keep}, len(lines))
    place_of = {int(lines[at]): at for at in reasons}
    faults = batch.faults | {line: (reasons[at], batch.text(line)) for line, at in place_of.items()}
    rejected = [
        Rejected(str(path), line, reason, text[:_MOST_QUOTED_CHARACTERS])
        for line, (reason, text) in sorted(faults.items())
    ]

    def of_rejected(name: str) -> pa.Array:
        usual = kept[name][:_COMPARED_KEYS].to_pylist()
        values = (
            kept[name][place_of[line]].as_py()
            if line in place_of
            else salvaged(text, name, layout, usual)
            if name in layout.names
            else layout.folders.get(name)
            for line, (_, text) in sorted(faults.items())
        )
        return pa.array(values, pa.string())

    kept_of_rejected = table_of({name: of_rejected(name) for name in keep}, len(rejected))
    if reasons:
        sound = np.ones(len(lines), bool)
        sound[list(reasons)] = False
        lines, rows, kept = lines[sound], _filtered(rows, sound), _filtered(kept, sound)
    return Chunk(rows, lines, kept, rejected, kept_of_rejected)


def _filtered(table: pa.Table, mask: np.ndarray) -> pa.Table:
    return table.filter(mask) if table.num_columns else table_of({}, int(mask.sum()))


def _foreign_labels(label: pa.DictionaryArray) -> dict[int, str]:
    foreign = pc.invert(pc.is_in(label.dictionary, pa.array(criteo.CLASSES))).take(label.indices)
    places = pc.indices_nonzero(foreign).to_numpy()
    return {place: f"the label is {text!r}, not 0 or 1" for place, text in texts_at(label, places)}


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
    if any(row.reason.endswith((NO_NUMBER, NO_DATE)) for row in examples[:5]):
        remedy += " If that column holds categories, name it in --categorical when training."
    excess = f", above the limit of {100 * settings.max_bad_share:g}%" if kept else ""
    raise DacError(
        f"{name}: {rejected:,} of {total:,} rows are malformed ({100 * rejected / total:.3g}%{excess}). "
        f"{remedy}{shown}"
    )
