"""Fits a scorecard: to shards wherever they are, or to rows in this process. Start reading here."""

import dataclasses
import functools
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa

from dac_tasks.rules.encoding import compact
from dac_tasks.rules.model import Model
from dac_tasks.rules.progress import Round, Watch, unwatched
from dac_tasks.rules.scorecard.budget.pruning import pruned, without_negligible
from dac_tasks.rules.scorecard.budget.selection import selected
from dac_tasks.rules.scorecard.data.shards import LocalShard, LocalShards, Rows, Shards, Totals, shard_bounds
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.data.vocabulary import learn_vocabulary
from dac_tasks.rules.scorecard.learner import Limits
from dac_tasks.rules.scorecard.schedule import learn
from dac_tasks.rules.scorecard.writing import class_order, written_out
from dac_tasks.rules.units import INDEPENDENT, Units
from dac_tasks.settings import SCORECARD_RULES, Settings

DEFAULT_COLUMNS, MOST_COLUMNS = 4, 8  # caps on the columns in a rule, without `max_length` and with it
VALUES_PER_RULE = 5  # tuned on the public tables: the room for each rule of the budget
LARGEST_SELECTION = 2_000  # a cap, as selection holds the Hessian whole
RULES_WITHOUT_SIGNAL = 5  # a cap
MOST_THREADS = 8  # a cap, as each may take a task's memory


def fit_scorecard(
    rows: pa.Table,
    labels: np.ndarray,
    ids: np.ndarray,
    keep_rates: Sequence[float],
    blank: Model,
    settings: Settings,
    watch: Watch = unwatched,
    units: Units = INDEPENDENT,
) -> Model:
    """`labels` are positions in `blank.classes`; `keep_rates` the share of each class that `rows` hold."""
    numbers = class_order(blank)[labels]

    def read(start: int, end: int) -> Rows:
        own, features = rows.slice(start, end - start), blank.description.features
        if not units.may_tie(own):
            return Rows(compact(own.select(features)), numbers[start:end], ids[start:end])
        ties = units.ties(own, features, ids[start:end])
        return Rows.of(own.select(features), numbers[start:end], ids[start:end], ties, units)

    parts = [LocalShard(functools.partial(read, *bounds)) for bounds in shard_bounds(len(ids))]
    workers = min(_cores(), MOST_THREADS)
    with ThreadPoolExecutor(workers) as threads:
        shards = LocalShards(parts, settings.task_bytes, threads, workers)
        return fit_shards(shards, keep_rates, blank, settings, watch, units.evidence)


def fit_shards(
    shards: Shards,
    keep_rates: Sequence[float],
    blank: Model,
    settings: Settings,
    watch: Watch,
    evidence: float = 1.0,
) -> Model:
    """`blank` lends the columns, directions and classes. Labels are numbered by `class_order(blank)`."""
    totals = Totals.of(shards, len(blank.classes))
    budget = settings.max_rules or SCORECARD_RULES
    limits = _limits(settings.max_length, budget, len(blank.classes))
    vocabulary = learn_vocabulary(
        shards, blank.description, totals, limits.values, settings.seed, blank.monotone
    )
    table = Table(shards, vocabulary, totals, settings.seed)
    learner, beats_chance, base_shifts, curve = learn(table, limits, watch)

    budget = budget if beats_chance else min(budget, RULES_WITHOUT_SIGNAL)
    scorecard = without_negligible(learner)
    if beats_chance and budget <= LARGEST_SELECTION and len(scorecard.worth) > budget:
        loss = selected(learner.loss, budget, limits.conditions)
        model = written_out(loss.design, loss.points, keep_rates, evidence, blank)
    else:
        kept = pruned(scorecard, learner.loss, budget)
        points = kept.points
        # The bias comes from the many narrow rules, so it goes as they do.
        points[: len(base_shifts)] += base_shifts * len(kept.worth) / max(len(scorecard.worth), 1)
        model = written_out(kept.loss.design, points, keep_rates, evidence, blank)
    return dataclasses.replace(model, training=model.training | {"curve": list(map(Round.stored, curve))})


def _limits(max_length: int | None, budget: int, classes: int) -> Limits:
    # A small budget is best spent by imitating a large model, so the room never falls below the default's.
    room = max(budget, SCORECARD_RULES)
    return Limits(
        columns=min(max_length or DEFAULT_COLUMNS, MOST_COLUMNS),
        conditions=min(max_length or 2 * DEFAULT_COLUMNS, 2 * MOST_COLUMNS),
        values=max(room, VALUES_PER_RULE * room // (1 if classes == 2 else classes)),
        grown=room,
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
