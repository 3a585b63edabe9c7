"""DAC, the scorecard and MLlib's forests on the same folds."""

import dataclasses
import functools
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.description import Description
from dac_tasks.experiments.forest_folds import ForestFold, best_count
from dac_tasks.experiments.journal import Journal, Progress
from dac_tasks.experiments.outcomes import Contender, Outcome, Result, plain
from dac_tasks.experiments.rows import ExperimentRows, Split
from dac_tasks.modelling.training import train
from dac_tasks.rules.sampling import fold_of
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings

TREE_COUNTS = (1, 5, 10, 100)
WARM_UP_ROWS = 500  # of each class


class Plan(NamedTuple):
    supports: Sequence[float]
    depths: Sequence[int]
    buckets: int | None = None  # unset: chosen for each fold and depth


class _Contest(NamedTuple):
    contender: Contender
    key: str
    measure: Callable[[], Outcome]


def compare(
    rows: ExperimentRows, settings: Settings, plan: Plan, journal: Journal, progress: Progress
) -> list[Result]:
    folds = fold_of(rows.units, settings.folds, settings.seed)
    for fold in range(settings.folds):
        rows.check_split(folds == fold, "Lower --folds, add rows of that class, or leave its rows out.")
    comparison = _Comparison(rows, settings, plan, journal, progress)
    outcomes: dict[Contender, list[Outcome]] = defaultdict(list)
    for family in (comparison.paper_models, comparison.forests, comparison.scorecards):
        for fold in range(settings.folds):
            for contender, key, measure in family(rows.split(folds == fold), fold):
                measured, recalled = journal.recall(f"{key}-fold-{fold}", measure)
                outcome = Outcome(*measured)
                outcomes[contender].append(outcome)
                progress(
                    f"[fold {fold + 1}/{settings.folds}] {contender.name}: AUROC {outcome.auroc:.4f}, "
                    f"trained in {outcome.training_seconds:.2f} s{' (from an earlier run)' * recalled}"
                )
    return [Result(contender, own) for contender, own in outcomes.items()]


class _Comparison:
    def __init__(
        self, rows: ExperimentRows, settings: Settings, plan: Plan, journal: Journal, progress: Progress
    ):
        self.rows, self.plan, self.journal, self.progress = rows, plan, journal, progress
        self.paper = dataclasses.replace(settings, preset="paper")
        self.scorecard = dataclasses.replace(settings, preset="scorecard")
        self.categorical = len(rows.description.named("categorical"))
        self.warm_presets: set[str] = set()

    def paper_models(self, split: Split, fold: int) -> Iterator[_Contest]:
        for support in self.plan.supports:
            settings = dataclasses.replace(self.paper, min_support=support)
            contender = Contender("DAC", f"support {plain(support)}", self.categorical)
            measure = functools.partial(self._in_process, split, self.rows.description, settings)
            yield _Contest(contender, f"dac-{support}", measure)

    def scorecards(self, split: Split, fold: int) -> Iterator[_Contest]:
        """On the others' columns, and on all if there are more: the gain of the vote, then of the numbers."""
        variants = {"categories": self.rows.categories_only}
        if self.rows.description.named("numeric"):
            variants["all columns"] = self.rows.description
        for variant, description in variants.items():
            contender = Contender("scorecard", variant, len(description.features))
            measure = functools.partial(self._in_process, split, description, self.scorecard)
            yield _Contest(contender, f"scorecard-{variant.replace(' ', '-')}", measure)

    def forests(self, split: Split, fold: int) -> Iterator[_Contest]:
        with ExitStack() as cleanup:
            on_spark = ForestFold(self.rows, split, self.paper, cleanup)
            for depth in self.plan.depths:
                buckets = self.plan.buckets or self._chosen_buckets(on_spark, depth, fold)
                for trees in TREE_COUNTS:
                    variant = "decision tree" if trees == 1 else f"{trees} trees"
                    yield _Contest(
                        Contender("forest", variant, self.categorical, depth),
                        f"forest-{trees}-depth-{depth}-buckets-{buckets}",
                        functools.partial(on_spark.measure, trees, depth, buckets),
                    )

    def _chosen_buckets(self, on_spark: ForestFold, depth: int, fold: int) -> int:
        tried, _ = self.journal.recall(
            f"buckets-depth-{depth}-fold-{fold}", lambda: on_spark.try_buckets(depth)
        )
        figures = ", ".join(f"{buckets:,}: {auroc:.4f}" for buckets, auroc in tried)
        self.progress(f"[fold {fold + 1}/{self.paper.folds}] buckets tried at depth {depth}: {figures}")
        return best_count(tried)

    def _in_process(self, split: Split, description: Description, settings: Settings) -> Outcome:
        if settings.preset not in self.warm_presets:  # loading or compiling the kernels is not training
            few = _some_of_each_class(split)
            Scorer(train(few, self.rows.description, settings, self.rows.source)).scores(few)
            self.warm_presets.add(settings.preset)
        started = time.perf_counter()
        model = train(split.training, description, settings, self.rows.source)
        trained = time.perf_counter()
        scores = Scorer(model).scores(split.test)
        finished = time.perf_counter()
        auroc = self.rows.auroc(scores, split.test_labels)
        return Outcome(auroc, trained - started, finished - trained, len(model.rules))


def _some_of_each_class(split: Split) -> pa.Table:
    labels = split.training_labels
    chosen = [np.flatnonzero(labels == label)[:WARM_UP_ROWS] for label in np.unique(labels)]
    return split.training.take(np.sort(np.concatenate(chosen)))
