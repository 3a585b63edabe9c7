"""Scores a file chunk by chunk, for `dac score` and for Spark's tasks alike."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.reading.cells.containers import Section
from dac_tasks.reading.cells.layout import Layout
from dac_tasks.reading.typed.rows import Rejected, read_chunks
from dac_tasks.rules.model import Model
from dac_tasks.rules.profile.notices import Seen
from dac_tasks.rules.review.reasons import Reasons, reason_names
from dac_tasks.rules.scoring import Scorer, softmax
from dac_tasks.runtime.threads import one_ahead, thread_count
from dac_tasks.storage import Location

PREDICTION = "prediction"
POINTS = "points"  # the output column of a model on a scale


class ScoredChunk(NamedTuple):
    table: pa.Table  # in input order, with no scores at the place of each rejected row
    rejected: list[Rejected]
    counts: Seen


def score_names(model: Model) -> dict[str, int]:
    """Each score column's name, and its class's position in the model."""
    names = {"score": model.classes.index(model.positive)}
    if len(model.classes) > 2:
        taken: set[str] = set()
        for position, label in enumerate(model.classes):
            name = f"score_{label}"
            while name.casefold() in taken:  # Spark and DuckDB do not tell score_a from score_A
                name += "_"
            taken.add(name.casefold())
            names[name] = position
    return names


def _added_columns(scorer: Scorer, reasons: Reasons | None, rows: pa.Table) -> list[pa.Array]:
    model, cells = scorer.model, scorer.cells_of(rows)
    totals = scorer.totals(cells) if model.scale else None
    scores = scorer.scores_of(cells) if totals is None else softmax(totals)
    columns = [pa.array(scores[:, position]) for position in score_names(model).values()]
    columns.append(pa.array(model.classes, pa.string()).take(model.predictions(scores)))
    if model.scale and totals is not None:
        place = model.classes.index(model.positive)
        points = model.scale.offset + model.scale.factor * (totals[place] - totals[1 - place])
        columns.append(pa.array(np.rint(points).astype(np.int64)))
    return [*columns, *(reasons.of(rows, cells).values() if reasons else ())]


def scored_schema(model: Model, keep: Sequence[str], reasons: Reasons | None = None) -> pa.Schema:
    """A kept column whose name is taken, such as an earlier `score`, gains `input_` in front."""
    added = [*((name, pa.float64()) for name in score_names(model)), (PREDICTION, pa.string())]
    added += [(POINTS, pa.int64())] * bool(model.scale)
    added += [(name, pa.string()) for name in reason_names(reasons.count if reasons else 0)]
    taken = {name.casefold() for name, _ in added}
    kept = []
    for given in dict.fromkeys(keep):
        name = given
        while name.casefold() in taken or (name != given and name in keep):
            name = f"input_{name}"
        taken.add(name.casefold())
        kept.append((name, pa.string()))
    return pa.schema([*kept, *added])


def score_chunks(
    path: Location,
    layout: Layout,
    scorer: Scorer,
    keep: Sequence[str],
    reasons: Reasons | None = None,
    section: Section | None = None,
) -> Iterator[ScoredChunk]:
    """`keep` names the columns to copy as text: usually `layout.id_columns`."""
    model = scorer.model
    keep = list(dict.fromkeys(keep))
    schema = scored_schema(model, keep, reasons)
    # Outside the generator, so that a missing column is refused before anything is written.
    chunks = read_chunks(
        path, layout, model.description, labelled=False, columns=model.columns, keep=keep, section=section
    )

    def scored() -> Iterator[ScoredChunk]:
        for chunk in one_ahead(chunks) if thread_count() > 1 else chunks:
            table = schema.empty_table()
            if len(chunk.lines):
                added = _added_columns(scorer, reasons, chunk.rows)
                table = pa.table([*chunk.kept.columns, *added], schema=schema)
            if chunk.rejected:
                order = np.argsort(np.append(chunk.lines, [row.line for row in chunk.rejected]))
                none = [pa.nulls(len(chunk.rejected), field.type) for field in list(schema)[len(keep) :]]
                unscored = pa.table([*chunk.kept_of_rejected.columns, *none], schema=schema)
                table = pa.concat_tables([table, unscored]).take(order)
            yield ScoredChunk(table, chunk.rejected, scorer.notices.counts(chunk.rows))

    return scored()
