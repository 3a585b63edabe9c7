"""Exact figures of models over validated rows of any number, with only summaries on the driver."""

import functools
import itertools
import math
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark import Broadcast

from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.pieces import Piece
from dac_tasks.artifacts.runs import Run
from dac_tasks.rules import metrics
from dac_tasks.rules.encoding import class_codes
from dac_tasks.rules.units import INDEPENDENT, Units
from dac_tasks.stages.guarding.baseline import as_typed_for
from dac_tasks.stages.session import Spark, each, few_tasks
from dac_tasks.storage import Location

if TYPE_CHECKING:
    from dac_tasks.rules.scoring import Scorer

ROWS_PER_RANGE = 2_000_000  # one task ranks about this many scores
MODELS_AT_ONCE = 11  # a cap on what a worker holds: two for each of five folds, and the current one

_loaded: dict[uuid.UUID, dict[Location, "Scorer"]] = {}


class Trial(NamedTuple):
    model: Location
    fold: int | None  # the test rows; None is all of them
    units: Units = INDEPENDENT  # by which they were dealt
    since: int = 0  # the id of its first row, with which a piece starts
    seen: range = range(0)  # the ids of rows that are left out, as the starting model has seen them


class Batch(NamedTuple):
    trials: list[Trial]
    models: Broadcast  # by location; loading them takes pydantic, which executors lack
    key: uuid.UUID  # new for each job, as a published model may have been edited


class Tested(NamedTuple):
    trial: int
    positive: int
    scores: np.ndarray
    labels: np.ndarray
    weights: np.ndarray | None


def measure(spark: Spark, run: Run, trials: list[Trial], pieces: list[Piece]) -> dict[Trial, dict[str, Any]]:
    """The figures of each trial that has rows."""
    figures: dict[Trial, dict[str, Any]] = {}
    models = list(dict.fromkeys(trial.model for trial in trials))
    for start in range(0, len(models), MODELS_AT_ONCE):
        own = [trial for trial in trials if trial.model in models[start : start + MODELS_AT_ONCE]]
        since = min(trial.since for trial in own)
        sent = spark.sparkContext.broadcast({path: load_model(path) for path in {t.model for t in own}})
        batch = Batch(own, sent, uuid.uuid4())
        figures |= _measure(spark, run, batch, [piece for piece in pieces if piece.offset >= since])
        sent.destroy()
    return figures


def loss_gain(spark: Spark, run: Run, trial: Trial, other: Location, pieces: list[Piece]) -> float:
    """How far the `other` model's log loss lies below that of the trial's, in standard errors."""
    sent = spark.sparkContext.broadcast({path: load_model(path) for path in (trial.model, other)})
    batch = Batch([trial, trial._replace(model=other)], sent, uuid.uuid4())
    gain, squares = np.sum(each(spark, functools.partial(_loss_gains, run, batch), pieces), axis=0)
    sent.destroy()
    return float(gain / np.sqrt(squares)) if squares else 0.0


def _loss_gains(run: Run, batch: Batch, piece: Piece) -> tuple[float, float]:
    losses = [
        metrics.row_losses(one.scores, one.labels) * (1 if one.weights is None else one.weights)
        for one in _scored(run, batch, piece)
    ]
    gains = losses[0] - losses[1] if losses else np.zeros(0)
    return float(gains.sum()), float(gains @ gains)


def _measure(spark: Spark, run: Run, batch: Batch, pieces: list[Piece]) -> dict[Trial, dict[str, Any]]:
    trials, end = batch.trials, pieces[-1].offset + pieces[-1].rows
    rows = [
        (end - max(one.since, len(one.seen))) / (1 if one.fold is None else run.settings.folds)
        for one in trials
    ]
    ranges = math.ceil(max(rows) / ROWS_PER_RANGE)
    edges: dict[tuple[int, int], np.ndarray] = {}
    if ranges > 1:
        # Any edges give the exact result; those of one piece only spread the work evenly.
        late = max(max(trial.since, trial.seen.stop) for trial in trials)
        largest = max(pieces, key=lambda piece: (piece.offset >= late, piece.rows))
        edges = each(spark, functools.partial(_quantiles, run, batch, ranges), [largest])[0]
    reducers = min(ranges * len(trials), math.ceil(sum(rows) / ROWS_PER_RANGE))
    parts = (
        spark.sparkContext.parallelize(pieces, few_tasks(spark, len(pieces)))
        .flatMap(functools.partial(_rank_piece, run, batch, edges))
        .groupByKey(reducers, lambda key: key[0] * ranges + key[3])  # dealt in turn, as hashes may collide
        .mapValues(_shrink)
        .collect()
    )
    stretches: dict[int, dict[int, list[metrics.Stretch]]] = defaultdict(lambda: defaultdict(list))
    sums: dict[int, np.ndarray] = {}
    positives: dict[int, int] = {}
    for (trial, positive, label, _), (stretch, own_sums) in sorted(parts, key=lambda part: part[0]):
        stretches[trial][label].append(stretch)
        sums[trial], positives[trial] = sums.get(trial, 0) + own_sums, positive
    return {trials[at]: metrics.figures(stretches[at], sums[at], positives[at]) for at in stretches}


def _scorers(batch: Batch) -> dict[Location, "Scorer"]:
    """Spark keeps a Python worker for many tasks, which then share the loaded models."""
    from dac_tasks.rules.scoring import Scorer  # only the executors need to load Numba

    if batch.key not in _loaded:
        _loaded.clear()
        _loaded[batch.key] = {path: Scorer(model) for path, model in batch.models.value.items()}
    return _loaded[batch.key]


def _scored(run: Run, batch: Batch, piece: Piece) -> Iterator[Tested]:
    """For each trial with rows in the piece."""
    trials, scorers = batch.trials, _scorers(batch)
    description, units = run.description, trials[0].units
    if all(piece.offset in one.seen and piece.offset + piece.rows - 1 in one.seen for one in trials):
        return
    used = itertools.chain.from_iterable(scorer.model.columns for scorer in scorers.values())
    rows = piece.read(
        [description.label, *description.roles, *(description.features if units.copies else used)]
    )
    ties = units.ties(rows, description.features, piece.positions)
    by_fold = ties.fold_weights(run.settings.folds, run.settings.seed)

    def weights_of(fold: int | None) -> np.ndarray:
        if fold is not None:
            return by_fold[fold]
        return np.ones(len(rows), bool) if ties.weights is None else ties.weights

    @functools.lru_cache(1)
    def rows_of(fold: int | None) -> pa.Table:
        return rows if fold is None and ties.weights is None else rows.filter(weights_of(fold) > 0)

    scored: dict[tuple[Location, int | None], np.ndarray] = {}  # trials of one model share its scores
    for position, trial in enumerate(trials):
        weights, model = weights_of(trial.fold), scorers[trial.model].model
        if piece.offset < trial.since or not weights.any():
            continue
        if (trial.model, trial.fold) in scored:
            scores = scored[trial.model, trial.fold]
        elif (trial.model, None) in scored:
            scores = scored[trial.model, None][weights[weights_of(None) > 0] > 0]
        else:
            scores = scored[trial.model, trial.fold] = scorers[trial.model].scores(
                as_typed_for(model, rows_of(trial.fold))
            )
        labels = class_codes(rows[description.label], model.classes)[weights > 0]
        own_weights = None if ties.weights is None else weights[weights > 0]
        if trial.seen:
            ids = piece.positions[weights > 0]
            new = (ids < trial.seen.start) | (ids >= trial.seen.stop)
            scores, labels, own_weights = (
                scores[new],
                labels[new],
                None if own_weights is None else own_weights[new],
            )
        if len(labels):
            yield Tested(position, model.classes.index(model.positive), scores, labels, own_weights)


def _quantiles(run: Run, batch: Batch, ranges: int, piece: Piece) -> dict[tuple[int, int], np.ndarray]:
    return {
        (trial, label): np.quantile(scores[:, label], np.arange(1, ranges) / ranges)
        for trial, positive, scores, _, _ in _scored(run, batch, piece)
        for label in metrics.ranked_classes(scores.shape[1], positive)
    }


def _rank_piece(
    run: Run, batch: Batch, edges: Mapping[tuple[int, int], np.ndarray], piece: Piece
) -> Iterator[tuple[tuple[int, int, int, int], tuple[metrics.Ranking, np.ndarray]]]:
    for trial, positive, scores, labels, weights in _scored(run, batch, piece):
        sums = metrics.row_sums(scores, labels, weights)
        for label in metrics.ranked_classes(scores.shape[1], positive):
            ranking = metrics.rank(scores[:, label], labels == label, weights)
            cuts = np.searchsorted(ranking.scores, edges.get((trial, label), []))
            for number, columns in enumerate(
                zip(*(np.split(column, cuts) for column in ranking), strict=True)
            ):
                if len(columns[0]):
                    yield (trial, positive, label, number), (metrics.Ranking(*columns), sums)
                    sums = np.zeros_like(sums)  # they travel with the first part only


def _shrink(parts: Any) -> tuple[metrics.Stretch, np.ndarray]:
    rankings, sums = zip(*parts, strict=True)
    # fsum, because the parts arrive in any order.
    return metrics.shrink(metrics.merge(rankings)), np.array(
        [math.fsum(terms) for terms in zip(*sums, strict=True)]
    )
