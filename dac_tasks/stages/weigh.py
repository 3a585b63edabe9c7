"""
Learns the scorecards: one from all rows, and one without each scored fold. Where a task can hold the rows,
each model is one task. Otherwise they are learnt in turn, each on all the cores.
"""

import dataclasses
import functools
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dac_tasks.artifacts.model_file import model_bytes
from dac_tasks.artifacts.pieces import FOLD, ID, Piece, pieces_of
from dac_tasks.artifacts.rule_files import ALL_ROWS, FRESH_MODEL, model_name
from dac_tasks.artifacts.runs import Run
from dac_tasks.artifacts.store import Written, put
from dac_tasks.description import Description
from dac_tasks.modelling import continuing
from dac_tasks.modelling.starting import Inheritance, inherit
from dac_tasks.reading.monotone import monotone_columns
from dac_tasks.rules.encoding import class_codes, compact
from dac_tasks.rules.mining.consolidation import voting_model
from dac_tasks.rules.model import Model
from dac_tasks.rules.progress import Round
from dac_tasks.rules.scorecard.data.ordering import content_shards
from dac_tasks.rules.scorecard.data.shards import LocalShards, Rows, Shards, shard_bounds
from dac_tasks.rules.scorecard.fitting import MOST_THREADS, fit_shards
from dac_tasks.rules.scorecard.keeping.seen import Probes, remembered
from dac_tasks.rules.scorecard.keeping.start import Start
from dac_tasks.rules.scorecard.writing import class_order
from dac_tasks.rules.units import Units
from dac_tasks.settings import Settings
from dac_tasks.stages.consolidate import commit_models, training_counts
from dac_tasks.stages.guarding.origins import given_of
from dac_tasks.stages.passes.disk_shards import DiskShards
from dac_tasks.stages.passes.handover import handover
from dac_tasks.stages.passes.spark_shards import SparkShards
from dac_tasks.stages.workers.session import Spark, each, task_slots
from dac_tasks.storage import Location

ONE_TASK_ROWS = 300_000  # tuned on time: with fewer, a pass takes less time than starting a Spark job
ROW_BYTES, CELL_BYTES = 1_500, 40  # estimates of what a task keeps of a row: its matches, and each column
# Derived: with so many, an AUROC's standard error is about 0.002 or less (Hanley and McNeil 1982).
SCORED_ROWS, SCORED_CLASS_ROWS = 400_000, 20_000


@dataclass(frozen=True)
class _Training:
    """What a task needs to learn one model."""

    run: Run
    facts: dict[str, Any]  # of the folds
    pieces: list[Piece]
    path: Location
    held_out: int = ALL_ROWS
    inheritance: Inheritance | None = None
    start: Start | None = None
    probes: tuple[str, Probes] | None = None  # of one class, for the model to remember its rows by

    @property
    def units(self) -> Units:
        return Units.from_json(self.facts.get("units"))

    def blank(self) -> Model:
        run, facts = self.run, self.facts
        counts = training_counts(facts["mined"], self.held_out)
        blank = voting_model([], run.description, facts["classes"], facts["positive"], counts, run.settings)
        if self.inheritance:
            return continuing.blank_of(blank, self.inheritance)
        monotone = monotone_columns(run.description, run.settings, run.source, facts["classes"])
        return dataclasses.replace(blank, monotone=monotone)


def weigh(spark: Spark, run: Run) -> dict[str, Any]:
    folded = run.artifact("folds")
    pieces, facts = pieces_of([folded]), folded.facts
    row_bytes = ROW_BYTES + CELL_BYTES * len(run.description.features)
    with run.drafting("weigh") as draft:
        whole = _whole_fit(spark, _Training(run, facts, pieces, draft.folder / model_name(ALL_ROWS)))
        seen = whole.start.seen if whole.start else None
        share = 1 - len(seen) / whole.start.rows if whole.start and seen else 1.0
        fits = [whole]
        for fold in range(_fold_models(run, facts, share or 1.0)):
            fits.append(
                dataclasses.replace(whole, path=draft.folder / model_name(fold), held_out=fold, probes=None)
            )
        is_checked = bool(whole.start and share and fits[1:] and run.checks_fresh_fit)
        fresh = (
            [dataclasses.replace(fits[1], path=draft.folder / FRESH_MODEL, start=None)] if is_checked else []
        )
        if facts["rows"] <= min(ONE_TASK_ROWS, run.settings.task_bytes / row_bytes):
            files = each(spark, _learn_alone, fresh + fits)
        else:
            files = [_learn_together(spark, fit) for fit in fresh + fits]
        more = {"seen": None if seen is None else [seen.start, seen.stop]} if whole.start else {}
        return commit_models(spark, run, draft, files[len(fresh) :], files[: len(fresh)], more)


def _whole_fit(spark: Spark, fit: _Training) -> _Training:
    """With the starting model, and the probes. What cannot be honoured is refused here, and not in a task."""
    run, classes = fit.run, fit.facts["classes"]
    ends = np.cumsum([0, *(day.facts["rows"] for day in run.artifacts("validate"))]).tolist()

    def probes_of(label: str, limit: int | None = None) -> Probes:
        parts = each(spark, functools.partial(_probes, run.description, label, limit), fit.pieces)
        return Probes.joined(parts).among(ends[-1])

    if given := given_of(run):
        fit = dataclasses.replace(
            fit, inheritance=inherit(given, run.description, run.settings, run.source, classes)
        )
    blank = fit.blank()
    if fit.inheritance:
        if run.seen_days is None:
            seen = continuing.seen_rows(fit.inheritance.model, blank, probes_of, ends[-1])
        else:
            seen = range(ends[run.seen_days])
        fit = dataclasses.replace(fit, start=continuing.start_of(fit.inheritance, seen, ends[-1]))
    rarest = classes[int(np.sum(fit.facts["kept"], axis=0).argmin())]
    return dataclasses.replace(fit, probes=(rarest, probes_of(rarest)))


def _probes(description: Description, label: str, limit: int | None, piece: Piece) -> Probes:
    rows = piece.read()
    taken = class_codes(rows[description.label], [label]) == 0
    return Probes.of(rows, description.features, rows[ID].to_numpy(), taken).lowest(limit)


def _fold_models(run: Run, facts: dict[str, Any], share: float) -> int:
    if not run.is_evaluated:
        return 0
    return 1 if run.description.order_by else scored_folds(facts["kept"], run.settings, share)


def scored_folds(counts_by_fold: Sequence[Sequence[int]], settings: Settings, share: float = 1.0) -> int:
    """How many of the first folds get a model, if that share of each is scored."""
    counts = np.array(counts_by_fold)
    so_far = share * counts.cumsum(axis=0)
    too_few = (so_far.sum(axis=1) < SCORED_ROWS) | (so_far.min(axis=1) < SCORED_CLASS_ROWS)
    least = np.flatnonzero(np.count_nonzero(counts, axis=1) > 1)[0] + 1  # an AUROC needs several classes
    return int(np.clip(settings.scored_folds or too_few.sum() + 1, least, len(counts)))


def _learn_alone(fit: _Training) -> Written:
    rows = _read(fit, fit.pieces, 0, sum(piece.rows for piece in fit.pieces))
    return _learn(LocalShards(content_shards(rows, fit.units), fit.run.settings.task_bytes), fit)


def _learn_together(spark: Spark, fit: _Training) -> Written:
    readers, task_bytes = _readers(fit), fit.run.settings.task_bytes
    with handover(spark) as folder:
        if folder is None:
            with SparkShards(spark, readers, task_bytes) as shards:
                return _learn(shards, fit)
        with ThreadPoolExecutor(workers := min(task_slots(spark.sparkContext), MOST_THREADS)) as threads:
            return _learn(DiskShards(readers, folder, task_bytes, threads, workers), fit)


def _learn(shards: Shards, fit: _Training) -> Written:
    run, name = fit.run, "all rows" if fit.held_out == ALL_ROWS else f"without fold {fit.held_out}"

    def watch(reached: Round) -> None:
        text = f"{name}{', afresh' * (fit.path.name == FRESH_MODEL)}: {reached}"
        print(text, file=sys.stderr, flush=True)
        run.leave_progress("weigh", text)

    settings = fit.inheritance.settings if fit.inheritance else run.settings
    model = fit_shards(shards, fit.facts["rates"]["kept"], fit.blank(), settings, watch, fit.units, fit.start)
    model = continuing.finished(model, fit.start)
    if fit.probes:
        model = remembered(model, *fit.probes, run.day.name if run.day.ordinal is not None else None)
    return put(fit.path, model_bytes(model), len(model.rules))


def _readers(fit: _Training) -> list[Callable[[], Rows]]:
    """The shards are the same however the rows lie in pieces."""
    pieces, starts = fit.pieces, [piece.offset for piece in fit.pieces]
    # A reader travels with every task, so it leaves the starting model behind.
    start = fit.start and fit.start._replace(model=fit.blank())
    light = dataclasses.replace(fit, pieces=[], inheritance=None, start=start, probes=None)
    return [
        functools.partial(
            _shard_rows,
            light,
            pieces[np.searchsorted(starts, first, "right") - 1 : np.searchsorted(starts, end)],
            first,
            end,
        )
        for first, end in shard_bounds(sum(piece.rows for piece in pieces), len(fit.run.description.features))
    ]


def _shard_rows(fit: _Training, pieces: list[Piece], start: int, end: int) -> Rows:
    return _read(fit, pieces, start, end).as_observations(fit.units)


def _read(fit: _Training, pieces: list[Piece], start: int, end: int) -> Rows:
    blank, settings, units = fit.blank(), fit.run.settings, fit.units
    parts = [piece.read().filter((start <= piece.positions) & (piece.positions < end)) for piece in pieces]
    if not units.may_tie(parts[0]):  # tied rows leave the fold by their weight
        parts = [part.filter(part[FOLD].to_numpy() != fit.held_out) for part in parts]
    rows = pa.concat_tables(map(compact, parts)).combine_chunks()
    features, ids = rows.select(blank.description.features), rows[ID].to_numpy()
    labels = class_order(blank)[class_codes(rows[blank.description.label], blank.classes)]
    ties = units.ties(rows, features.column_names, ids) if units.may_tie(rows) else None
    if ties and fit.held_out != ALL_ROWS:
        ties = ties.without_fold(fit.held_out, settings.folds, settings.seed)
    return Rows(features, labels, ids, ties, fit.start.unseen(ids) if fit.start else None)
