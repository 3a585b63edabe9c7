"""Exact figures of models over validated rows of any number, with only summaries on the driver."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.pieces import Piece
from dac_tasks.artifacts.runs import Run
from dac_tasks.rules import metrics
from dac_tasks.rules.encoding import class_codes
from dac_tasks.rules.units import INDEPENDENT, Units
from dac_tasks.stages.session import each, few_tasks

if TYPE_CHECKING:
    from dac_tasks.rules.scoring import Scorer

ROWS_PER_RANGE = 2_000_000  # one task ranks about this many scores


class Trial(NamedTuple):
    model: Path
    fold: int | None  # the test rows; None is all of them
    units: Units = INDEPENDENT  # by which they were dealt


class Tested(NamedTuple):
    trial: int
    positive: int
    scores: np.ndarray
    labels: np.ndarray
    weights: np.ndarray | None


def measure(
    spark: SparkSession, run: Run, trials: list[Trial], pieces: list[Piece]
) -> dict[Trial, dict[str, Any]]:
    """The figures of each trial that has rows."""
    rows = sum(piece.rows for piece in pieces)
    ranges = math.ceil(rows / (run.settings.folds if trials[0].fold is not None else 1) / ROWS_PER_RANGE)
    edges: dict[tuple[int, int], np.ndarray] = {}
    if ranges > 1:
        # Any edges give the exact result; those of one piece only spread the work evenly.
        largest = max(pieces, key=lambda piece: piece.rows)
        edges = each(spark, functools.partial(_quantiles, run, trials, ranges), [largest])[0]
    parts = (
        spark.sparkContext.parallelize(pieces, few_tasks(spark, len(pieces)))
        .flatMap(functools.partial(_rank_piece, run, trials, edges))
        .groupByKey(ranges * len(trials) if ranges > 1 else 1)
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


def cached_scorer(path: Path) -> "Scorer":
    """Spark keeps a Python worker for many tasks, which then share the loaded model."""
    return _scorer(path, path.stat().st_mtime_ns)


@functools.lru_cache(256)  # two models for each of at most 100 folds
def _scorer(path: Path, modified: int) -> "Scorer":
    from dac_tasks.rules.scoring import Scorer  # only the executors need to load Numba

    return Scorer(load_model(path))


def _scored(run: Run, trials: list[Trial], piece: Piece) -> Iterator[Tested]:
    """For each trial with rows in the piece."""
    scorers = [cached_scorer(trial.model) for trial in trials]
    description, units = run.description, trials[0].units
    used = itertools.chain.from_iterable(scorer.model.columns for scorer in scorers)
    rows = piece.read(
        [description.label, *description.roles, *(description.features if units.copies else used)]
    )
    ties = units.ties(rows, description.features, piece.positions)
    by_fold = ties.fold_weights(run.settings.folds, run.settings.seed)

    @functools.lru_cache(1)
    def rows_of(fold: int | None) -> tuple[pa.Table, np.ndarray | None]:
        weights = ties.weights if fold is None else by_fold[fold]
        if weights is None:
            return rows, None
        return rows.filter(weights > 0), None if ties.weights is None else weights[weights > 0]

    for position, (trial, scorer) in enumerate(zip(trials, scorers, strict=True)):
        (tested, weights), classes = rows_of(trial.fold), scorer.model.classes
        if tested.num_rows:
            labels = class_codes(tested[description.label], classes)
            yield Tested(
                position, classes.index(scorer.model.positive), scorer.scores(tested), labels, weights
            )


def _quantiles(run: Run, trials: list[Trial], ranges: int, piece: Piece) -> dict[tuple[int, int], np.ndarray]:
    return {
        (trial, label): np.quantile(scores[:, label], np.arange(1, ranges) / ranges)
        for trial, positive, scores, _, _ in _scored(run, trials, piece)
        for label in metrics.ranked_classes(scores.shape[1], positive)
    }


def _rank_piece(
    run: Run, trials: list[Trial], edges: Mapping[tuple[int, int], np.ndarray], piece: Piece
) -> Iterator[tuple[tuple[int, int, int, int], tuple[metrics.Ranking, np.ndarray]]]:
    for trial, positive, scores, labels, weights in _scored(run, trials, piece):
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
