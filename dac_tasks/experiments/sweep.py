"""The paper's 324 combinations of settings, on one 70/30 split."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dac_tasks.experiments.journal import Journal, Progress
from dac_tasks.experiments.rows import ExperimentRows, Split
from dac_tasks.rules.mining.cap_growth import mine_bag_both_ways
from dac_tasks.rules.mining.consolidation import consolidate, voting_model
from dac_tasks.rules.mining.ensemble import coded_bags
from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import SPECS, Settings

SUPPORTS = (0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002, 0.0001)
MERGES, VOTES, MEASURES = (SPECS[name].choices for name in ("merge", "vote", "measure"))
TEST_SHARE = 0.3


class Combination(NamedTuple):
    min_support: float
    coverage: bool
    merge: str
    vote: str
    measure: str
    rules: int
    auroc: float

    @property
    def settings(self) -> dict[str, object]:
        return {"preset": "paper"} | {name: value for name, value in self._asdict().items() if name in SPECS}


def held_out(rows: ExperimentRows, seed: int) -> np.ndarray:
    return uniform(rows.units, seed, "sweep") < TEST_SHARE


def sweep(
    rows: ExperimentRows, settings: Settings, journal: Journal, progress: Progress
) -> list[Combination]:
    """From the highest support to the lowest, and within one support with the defaults first."""
    tested = held_out(rows, settings.seed)
    rows.check_split(tested, "Add rows of that class, or leave its rows out.")
    split = rows.split(tested)
    progress(f"Training on {len(split.training_labels):,} rows and testing on {len(split.test_labels):,}")

    def measure(support: float) -> list[Combination]:
        return list(_trials(rows, split, dataclasses.replace(settings, preset="paper", min_support=support)))

    trials = []
    for step, support in enumerate(SUPPORTS, 1):
        measured, recalled = journal.recall(f"sweep-{support}", functools.partial(measure, support))
        own = [Combination(*trial) for trial in measured]
        trials += own
        progress(
            f"[{step}/{len(SUPPORTS)}] support {support}: {own[0].rules:,} rules, "
            f"best AUROC {best(own).auroc:.4f}{' (from an earlier run)' * recalled}"
        )
    return trials


def best(trials: list[Combination]) -> Combination:
    """Of equals the first, which has the highest support and is nearest to the defaults."""
    return max(trials, key=lambda trial: trial.auroc)


def _trials(rows: ExperimentRows, split: Split, settings: Settings) -> Iterator[Combination]:
    mined = split.balanced(settings)
    categories = split.training.select(rows.description.named("categorical")).filter(mined)
    labels = split.training_labels[mined]
    counts = np.bincount(labels, minlength=len(rows.classes)).tolist()
    bags = [
        mine_bag_both_ways(columns, bag_labels, rows.classes, settings)
        for columns, bag_labels in coded_bags(categories, labels, np.flatnonzero(mined), settings)
    ]
    for coverage, merge in itertools.product((False, True), MERGES):
        rules = consolidate((rule for bag in bags for rule in bag[coverage]), merge)
        merged = voting_model(rules, rows.description, rows.classes, rows.positive, counts, settings)
        for vote, measure in itertools.product(VOTES, MEASURES):
            model = dataclasses.replace(merged, vote=vote, measure=measure)
            auroc = rows.auroc(Scorer(model).scores(split.test), split.test_labels)
            yield Combination(settings.min_support, coverage, merge, vote, measure, len(model.rules), auroc)
