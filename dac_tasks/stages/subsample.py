"""Thins the window's common classes, to give the training rows."""

import functools
from collections import Counter
from typing import Any

import pyarrow as pa

from dac_tasks.artifacts.pieces import ID, PIECE_ROWS, ROWS, Piece, pieces_of, write_piece
from dac_tasks.artifacts.runs import Run
from dac_tasks.artifacts.store import Written
from dac_tasks.rules.encoding import class_codes, compact
from dac_tasks.rules.sampling import sampled, sampling_rates
from dac_tasks.stages.workers.session import Spark, each
from dac_tasks.storage import Location

MOST_PIECES_PER_TASK = 4


def subsample(spark: Spark, run: Run) -> dict[str, Any]:
    days = [run.validated(day) for day in run.days]
    counts = sum((Counter(day.facts["classes"]) for day in days), Counter())
    classes, positive = run.classes()
    rates = sampling_rates([counts[label] for label in classes], run.settings)

    # Several pieces to a task where few rows survive, so that later stages do not drown in small files.
    pieces = pieces_of(days)
    kept = sum(counts[label] * rate for label, rate in zip(classes, rates.kept, strict=True))
    step = max(1, min(MOST_PIECES_PER_TASK, int(PIECE_ROWS * len(pieces) / kept)))
    groups = [pieces[start : start + step] for start in range(0, len(pieces), step)]
    with run.drafting("subsample") as draft:
        files = each(spark, functools.partial(_thin, run, classes, rates.kept, draft.folder), groups)
        rows = sum(file.rows or 0 for file in files)
        facts = {"rows": rows, "classes": classes, "positive": positive, "rates": rates._asdict()}
        return {"rows": rows, "artifacts": [str(draft.commit(files, facts).slot)]}


def _thin(
    run: Run, classes: tuple[str, ...], rates: list[float], folder: Location, pieces: list[Piece]
) -> Written:
    label, tables = run.description.label, []
    for piece in pieces:
        rows = piece.read([*run.description.features, label, *run.description.roles])
        rows = rows.append_column(ID, pa.array(piece.positions))
        kept = sampled(piece.positions, class_codes(rows[label], classes), rates, run.settings.seed)
        tables.append(rows if kept.all() else compact(rows.filter(kept)))
    joined = pa.concat_tables(tables).combine_chunks()
    return write_piece(folder / f"{ROWS}{pieces[0].offset:012}.parquet", joined)
