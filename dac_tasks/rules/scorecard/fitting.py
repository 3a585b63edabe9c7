"""Fits a scorecard: to shards wherever they are, or to rows in this process. Start reading here."""

import dataclasses
import logging
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa

from dac_tasks.rules.model import Model
from dac_tasks.rules.progress import Watch, unwatched
from dac_tasks.rules.scorecard.data.clauses import Clauses
from dac_tasks.rules.scorecard.data.ordering import content_shards
from dac_tasks.rules.scorecard.data.shards import LocalShards, Rows, Shards, Totals
from dac_tasks.rules.scorecard.data.table import NO_FOLD, Table
from dac_tasks.rules.scorecard.data.vocabulary import learn_vocabulary
from dac_tasks.rules.scorecard.keeping.continuing import continued
from dac_tasks.rules.scorecard.keeping.start import Kept, Start, kept_of, named_cells, with_bars
from dac_tasks.rules.scorecard.learning import learn
from dac_tasks.rules.scorecard.points.scorecard import Sample, Scorecard
from dac_tasks.rules.scorecard.points.stating import held_out_record, training_auroc
from dac_tasks.rules.scorecard.progress import Progress
from dac_tasks.rules.scorecard.tuning import Constraints, Tuning
from dac_tasks.rules.scorecard.writing import class_order, curves, written_out
from dac_tasks.rules.units import INDEPENDENT, Units
from dac_tasks.settings import SCORECARD_RULES, Settings

DEFAULT_COLUMNS, MOST_COLUMNS = 4, 8  # caps on the columns in a rule, without `max_length` and with it
RULE_ROWS, RULE_SHARE = 20, 0.01  # caps on a rule's fewest rows, without `min_rows`; the lower holds
VALUE_ROWS = 2  # a cap: a value with fewer rows is never named
MOST_THREADS = 8  # a cap, as each may take a task's memory
TUNING = Tuning()

logger = logging.getLogger(__name__)


def fit_scorecard(
    rows: pa.Table,
    labels: np.ndarray,
    ids: np.ndarray,
    keep_rates: Sequence[float],
    blank: Model,
    settings: Settings,
    watch: Watch = unwatched,
    units: Units = INDEPENDENT,
    start: Start | None = None,
) -> Model:
    """`labels` are positions in `blank.classes`; `keep_rates` the share of each class that `rows` hold."""
    features = blank.description.features
    ties = units.ties(rows, features, ids) if units.may_tie(rows) else None
    given = Rows(rows.select(features), class_order(blank)[labels], ids, ties, start and start.unseen(ids))
    workers = min(_cores(), MOST_THREADS)
    with ThreadPoolExecutor(workers) as threads:
        shards = LocalShards(content_shards(given, units), settings.task_bytes, threads, workers)
        return fit_shards(shards, keep_rates, blank, settings, watch, units, start)


def fit_shards(
    shards: Shards,
    keep_rates: Sequence[float],
    blank: Model,
    settings: Settings,
    watch: Watch,
    units: Units = INDEPENDENT,
    start: Start | None = None,
) -> Model:
    """`blank` lends the columns, constraints and classes. Labels are numbered by `class_order(blank)`."""
    progress = Progress(watch)
    with progress.timing("cells"):
        totals = Totals.of(shards, len(blank.classes))
        constraints = _constraints(settings, int(totals.class_rows.sum()))
        least, named = min(VALUE_ROWS, constraints.rows), named_cells(start.model) if start else {}
        vocabulary = learn_vocabulary(
            shards, blank.description, totals, least, settings.seed, blank.monotone, named
        )
        blends, is_ordered = 0.0 if start else TUNING.blends, bool(blank.description.order_by)
        table = Table(shards, vocabulary, totals, settings.seed, blends, is_ordered)
        constraints = with_bars(constraints, blank, table)
    if start:
        kept = kept_of(start.model, table, blank, class_order(blank), keep_rates)
        if start.seen is None and _has_its_figures(table, kept, keep_rates, units, blank):
            start = start._replace(most_changes=0)
        points, card, figures = continued(
            table, start, kept, constraints, TUNING, progress, blank.description
        )
        clauses, written = list(points), kept.rules
        record: dict[str, Any] = {"held_out": figures}
    else:
        learnt, written = learn(table, constraints, TUNING, progress), None
        clauses, card, record = (
            learnt.student.clauses.listed(),
            learnt.student.card,
            curves(learnt, progress.rounds),
        )
        if learnt.chosen:
            record["held_out"] = held_out_record(
                table, learnt.held_out, learnt.chosen.figures, blank.description
            )
            if blank.description.order_by:  # a world that has changed spoils the loss before the ranking
                record["signal"] |= record["held_out"].get("auroc_interval", [0])[0] > 0.5
    with progress.timing("write"):
        record["auroc"] = training_auroc(table, card)
        record |= {"sampling_weights": True} if units.sampling_weights else {}
        model = written_out(table, clauses, card, keep_rates, units, blank, written)
    logger.debug("Seconds by phase: %s", {name: round(own, 2) for name, own in progress.seconds.items()})
    return dataclasses.replace(model, training=model.training | record)


def _has_its_figures(
    table: Table, kept: Kept, keep_rates: Sequence[float], units: Units, blank: Model
) -> bool:
    """That is how a model that does not remember its rows, as one of release 0.2.0, tells the very same."""
    clauses, sample = list(kept.points), Sample(table.encoder, table.rate_totals, NO_FOLD)
    card = Scorecard.of(table, sample, Clauses.of(table.terms, clauses), np.zeros(len(clauses)))
    measured = written_out(table, clauses, card, keep_rates, units, blank, kept.rules).rules
    new, old = np.array([[rule.support for rule in own] for own in (measured, kept.rules.values())], float)
    return bool(measured) and np.allclose(new, old, rtol=1e-4, atol=0)


def _constraints(settings: Settings, rows: int) -> Constraints:
    return Constraints(
        rules=settings.max_rules or SCORECARD_RULES,
        columns=min(settings.max_length or DEFAULT_COLUMNS, MOST_COLUMNS),
        conditions=min(settings.max_length or 2 * DEFAULT_COLUMNS, 2 * MOST_COLUMNS),
        rows=settings.min_rows or min(RULE_ROWS, max(2, round(RULE_SHARE * rows))),
        tolerance=settings.tolerance,
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
