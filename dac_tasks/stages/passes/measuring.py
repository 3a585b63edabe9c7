"""Figures of models over validated rows of any number, with only summaries on the driver."""

import dataclasses
import functools
import itertools
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark import RDD, Broadcast, StorageLevel

from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.pieces import Piece
from dac_tasks.artifacts.runs import Run
from dac_tasks.description import GROUP, ORDER
from dac_tasks.reading.typed.arrays import category_text
from dac_tasks.rules.encoding import class_codes, compact
from dac_tasks.rules.evidence.findings import Findings, Slicing, examine
from dac_tasks.rules.evidence.passes import Parts, Scored, merged_by_key
from dac_tasks.rules.metrics import Outcomes
from dac_tasks.rules.model import Model
from dac_tasks.rules.units import Units
from dac_tasks.stages.guarding.baseline import as_typed_for
from dac_tasks.stages.workers.session import Spark, few_tasks
from dac_tasks.storage import Location

if TYPE_CHECKING:
    from dac_tasks.rules.scoring import Scorer

FOLDS_AT_ONCE = 5  # a cap on the models that a worker holds
UNSHUFFLED_TASKS = 4  # a cap on the driver's memory: it merges the counts of so many, which saves a shuffle

_loaded: dict[uuid.UUID, dict[Location, "Scorer"]] = {}


class Trial(NamedTuple):
    model: Location
    fold: int | None  # the test rows; None is all of them
    since: int = 0  # the id of its first row, with which a piece starts
    seen: range = range(0)  # the ids of rows that are left out, as the starting model has seen them


class _Measurement(NamedTuple):
    trials: dict[int, Trial]  # by their key
    sliced: Sequence[int]
    units: Units
    models: Broadcast  # by location; loading them takes pydantic, which executors lack
    key: uuid.UUID  # new for each job, as a published model may have been edited


class _SparkPasses(NamedTuple):
    scored: RDD

    def totals(self, parts: Parts, finish: Callable[[Any], Any]) -> dict[Any, Any]:
        by_task = self.scored.mapPartitions(functools.partial(_merged, parts))
        if by_task.getNumPartitions() <= UNSHUFFLED_TASKS:
            return merged_by_key(by_task.collect(), finish)
        return by_task.reduceByKey(lambda one, other: one.merged(other)).mapValues(finish).collectAsMap()


def examine_trials(
    spark: Spark,
    run: Run,
    pieces: list[Piece],
    model: Model,
    own: Sequence[Trial],
    others: Sequence[Trial] = (),
    pairs: Sequence[tuple[Trial, Trial]] = (),
) -> Findings:
    """By trial. The rows of the `own` trials are the evidence on `model`, whose cutoff they take."""
    trials = list(dict.fromkeys([*own, *others, *itertools.chain(*pairs)]))
    units, context = Units.from_json(run.artifact("folds").facts.get("units")), spark.sparkContext
    groups: dict[int, dict[int, Trial]] = {}
    for key, trial in enumerate(trials):
        groups.setdefault((trial.fold or 0) // FOLDS_AT_ONCE, {})[key] = trial
    batches = []
    for group in groups.values():
        models = {path: load_model(path) for path in {trial.model for trial in group.values()}}
        for path in models.keys() & {trial.model for trial in own}:
            models[path] = dataclasses.replace(models[path], cutoff=model.cutoff)
        batches.append(_Measurement(group, range(len(own)), units, context.broadcast(models), uuid.uuid4()))
    places = context.parallelize(pieces, few_tasks(spark, len(pieces)))
    parts = [places.map(functools.partial(_scored, run, batch)) for batch in batches]
    scored = functools.reduce(RDD.union, parts).persist(StorageLevel.DISK_ONLY)
    slicing = Slicing(list(run.segments), run.description.order_by, run.description.is_ordered_by_date)
    keyed = [(trials.index(trial), trials.index(baseline)) for trial, baseline in pairs]
    try:
        evidence, measured, gains = examine(_SparkPasses(scored), model, slicing, range(len(own)), keyed)
    finally:
        scored.unpersist()
        for batch in batches:
            batch.models.destroy()
    return Findings(
        evidence,
        {trial: measured[key] for key, trial in enumerate(trials) if key in measured},
        {pair: gains[key] for key, pair in zip(keyed, pairs, strict=True) if key in gains},
    )


def _merged(parts: Parts, task: Iterable[Scored]) -> Iterable[tuple[Any, Any]]:
    return merged_by_key((part for scored in task for part in parts(scored)), lambda total: total).items()


def _scorers(batch: _Measurement) -> dict[Location, "Scorer"]:
    """Spark keeps a Python worker for many tasks, which then share the loaded models."""
    from dac_tasks.rules.scoring import Scorer  # only the executors need to load Numba

    if batch.key not in _loaded:
        _loaded.clear()
        _loaded[batch.key] = {path: Scorer(model) for path, model in batch.models.value.items()}
    return _loaded[batch.key]


def _scored(run: Run, batch: _Measurement, piece: Piece) -> Scored:
    """Of each trial with rows in the piece."""
    ids, description, units = piece.positions, run.description, batch.units
    trials = {
        key: trial
        for key, trial in batch.trials.items()
        if piece.offset >= trial.since and not (piece.offset in trial.seen and int(ids[-1]) in trial.seen)
    }
    if not trials:
        return {}
    scorers = _scorers(batch)
    used = itertools.chain.from_iterable(scorer.model.columns for scorer in scorers.values())
    names = [description.label, *description.roles, *run.segments.values()]
    rows = piece.read([*names, *(description.features if units.copies else used)])
    ties = units.ties(rows, description.features, ids)
    weights: dict[int | None, np.ndarray] = dict(
        enumerate(ties.fold_weights(run.settings.folds, run.settings.seed))
    )
    weights[None] = np.ones(len(rows), bool) if ties.weights is None else ties.weights

    @functools.cache
    def scores_of(path: Location, fold: int | None) -> np.ndarray:
        """Trials of one model share its scores."""
        if fold is not None and any(trial[:2] == (path, None) for trial in trials.values()):
            return scores_of(path, None)[weights[fold][weights[None] > 0] > 0]
        return scorers[path].scores(as_typed_for(scorers[path].model, rows_of(fold)))

    @functools.lru_cache(1)
    def rows_of(fold: int | None) -> pa.Table:
        return rows if (weights[fold] > 0).all() else rows.filter(weights[fold] > 0)

    def outcomes() -> Iterator[tuple[int, Outcomes]]:
        for key, trial in sorted(trials.items(), key=lambda item: item[1].fold or 0):
            model, is_in = scorers[trial.model].model, weights[trial.fold] > 0
            is_new = (ids < trial.seen.start) | (ids >= trial.seen.stop)
            if not len(taken := np.flatnonzero(is_in & is_new)):
                continue
            scores, own = (
                scores_of(trial.model, trial.fold)[is_new[is_in]],
                ties.weighted(weights[trial.fold]).taken(taken),
            )
            yield (
                key,
                Outcomes(
                    scores,
                    model.classes.index(model.positive),
                    class_codes(rows[description.label], model.classes)[taken].astype(np.int16),
                    model.predictions(scores).astype(np.int16),
                    None if ties.weights is None else own.weights,
                    None if ties.weights is None else own.parts,
                    own.units if units.copies or GROUP in rows.column_names else None,
                    _slice_columns(run, rows, taken) if key in batch.sliced else None,
                    None
                    if own.order is None or trial.fold is None
                    else np.searchsorted(units.block_starts, own.order, "right") - 1,
                ),
            )

    found: dict[Any, Outcomes] = dict(outcomes())
    return found


def _slice_columns(run: Run, rows: pa.Table, taken: np.ndarray) -> pa.Table:
    columns = {name: category_text(rows[own].take(taken), marks=("",)) for name, own in run.segments.items()}
    return compact(
        pa.table(columns | ({ORDER: rows[ORDER].take(taken)} if ORDER in rows.column_names else {}))
    )
