"""
Learns the scorecards: one from all rows, and one without each scored fold. Where a task can hold the rows,
each model is one task. Otherwise they are learnt in turn, each by all the executors.
"""

import dataclasses
import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dac_tasks.artifacts.pieces import FOLD, ID, Piece, pieces_of
from dac_tasks.artifacts.rule_files import ALL_ROWS, held_out_folds
from dac_tasks.artifacts.runs import Run
from dac_tasks.artifacts.store import Written
from dac_tasks.reading.monotone import monotone_columns
from dac_tasks.rules.encoding import class_codes, compact
from dac_tasks.rules.mining.consolidation import voting_model
from dac_tasks.rules.model import Model
from dac_tasks.rules.progress import Round
from dac_tasks.rules.scorecard.data.ordering import content_shards
from dac_tasks.rules.scorecard.data.shards import LocalShards, Rows, Shards, shard_bounds
from dac_tasks.rules.scorecard.fitting import fit_shards
from dac_tasks.rules.scorecard.writing import class_order
from dac_tasks.rules.units import Units
from dac_tasks.settings import Settings
from dac_tasks.stages.consolidate import commit_models, training_counts, write_model
from dac_tasks.stages.passes.spark_shards import SparkShards
from dac_tasks.stages.session import Spark, each
from dac_tasks.storage import Location

ONE_TASK_ROWS = 300_000  # tuned on time: with fewer, a pass takes less time than starting a Spark job
ROW_BYTES, CELL_BYTES = 1_500, 40  # estimates of what a task keeps of a row: its matches, and each column
# Derived: with so many, an AUROC's standard error is about 0.002 or less (Hanley and McNeil 1982).
SCORED_ROWS, SCORED_CLASS_ROWS = 400_000, 20_000


def weigh(spark: Spark, run: Run) -> dict[str, Any]:
    folded = run.artifact("folds")
    pieces, facts = pieces_of([folded]), folded.facts
    models = held_out_folds(scored_folds(facts["kept"], run.settings))
    row_bytes = ROW_BYTES + CELL_BYTES * len(run.description.features)
    monotone_columns(
        run.description, run.settings, run.source, facts["classes"]
    )  # refused here, not in a task
    with run.drafting("weigh") as draft:
        if facts["rows"] <= min(ONE_TASK_ROWS, run.settings.task_bytes / row_bytes):
            files = each(spark, functools.partial(_learn_alone, run, facts, pieces, draft.folder), models)
        else:
            files = [_learn_together(spark, run, facts, pieces, draft.folder, model) for model in models]
        return commit_models(spark, run, draft, files)


def scored_folds(counts_by_fold: Sequence[Sequence[int]], settings: Settings) -> int:
    """How many of the first folds get a model. At least two of them hold more than one class."""
    counts = np.array(counts_by_fold)
    so_far = counts.cumsum(axis=0)
    too_few = (so_far.sum(axis=1) < SCORED_ROWS) | (so_far.min(axis=1) < SCORED_CLASS_ROWS)
    least = np.flatnonzero(np.count_nonzero(counts, axis=1) > 1)[1] + 1
    return int(np.clip(settings.scored_folds or too_few.sum() + 1, least, len(counts)))


def _learn_alone(
    run: Run, facts: dict[str, Any], pieces: list[Piece], folder: Location, held_out: int
) -> Written:
    blank, units = _blank(run, facts, held_out), Units.from_json(facts.get("units"))
    read = _read(blank, run.settings, units, held_out, pieces, 0, sum(piece.rows for piece in pieces))
    parts = content_shards(read, units)
    return _learn(LocalShards(parts, run.settings.task_bytes), run, facts, folder, held_out)


def _learn_together(
    spark: Spark, run: Run, facts: dict[str, Any], pieces: list[Piece], folder: Location, held_out: int
) -> Written:
    readers = _readers(run, facts, pieces, held_out)
    with SparkShards(spark, readers, run.settings.task_bytes) as shards:
        return _learn(shards, run, facts, folder, held_out)


def _learn(shards: Shards, run: Run, facts: dict[str, Any], folder: Location, held_out: int) -> Written:
    def watch(reached: Round) -> None:
        text = f"{'all rows' if held_out == ALL_ROWS else f'without fold {held_out}'}: {reached}"
        print(text, file=sys.stderr, flush=True)
        run.leave_progress("weigh", text)

    blank, units = _blank(run, facts, held_out), Units.from_json(facts.get("units"))
    model = fit_shards(shards, facts["rates"]["kept"], blank, run.settings, watch, units)
    return write_model(model, folder, held_out)


def _blank(run: Run, facts: dict[str, Any], held_out: int) -> Model:
    counts = training_counts(facts["mined"], held_out)
    blank = voting_model([], run.description, facts["classes"], facts["positive"], counts, run.settings)
    monotone = monotone_columns(run.description, run.settings, run.source, facts["classes"])
    return dataclasses.replace(blank, monotone=monotone)


def _readers(run: Run, facts: dict[str, Any], pieces: list[Piece], held_out: int) -> list[Callable[[], Rows]]:
    """The shards are the same however the rows lie in pieces."""
    starts = [piece.offset for piece in pieces]
    read = functools.partial(
        _shard_rows, _blank(run, facts, held_out), run.settings, Units.from_json(facts.get("units")), held_out
    )
    return [
        functools.partial(
            read,
            pieces[np.searchsorted(starts, start, "right") - 1 : np.searchsorted(starts, end)],
            start,
            end,
        )
        for start, end in shard_bounds(sum(piece.rows for piece in pieces))
    ]


def _shard_rows(
    blank: Model, settings: Settings, units: Units, held_out: int, pieces: list[Piece], start: int, end: int
) -> Rows:
    return _read(blank, settings, units, held_out, pieces, start, end).as_evidence(units)


def _read(
    blank: Model, settings: Settings, units: Units, held_out: int, pieces: list[Piece], start: int, end: int
) -> Rows:
    parts = [piece.read().filter((start <= piece.positions) & (piece.positions < end)) for piece in pieces]
    if not units.may_tie(parts[0]):  # tied rows leave the fold by their weight
        parts = [part.filter(part[FOLD].to_numpy() != held_out) for part in parts]
    rows = pa.concat_tables(map(compact, parts)).combine_chunks()
    features, ids = rows.select(blank.description.features), rows[ID].to_numpy()
    labels = class_order(blank)[class_codes(rows[blank.description.label], blank.classes)]
    if not units.may_tie(rows):
        return Rows(features, labels, ids)
    ties = units.ties(rows, features.column_names, ids)
    if held_out != ALL_ROWS:
        ties = ties.without_fold(held_out, settings.folds, settings.seed)
    return Rows(features, labels, ids, ties)
