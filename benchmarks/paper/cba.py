"""
Single-instance DAC against CBA on UCI tables, with the scorecard held to CBA's rule count.

All see the same categorical columns. Fold k tests rows k, k + 5, k + 10 and so on. DAC runs on every
training row, as CBA does, and on the paper's balanced subsample.
"""

import argparse
import dataclasses
import statistics
import sys
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from benchmarks.paper.inputs import public_rows, require
from dac_tasks.experiments.rows import ExperimentRows, Split
from dac_tasks.experiments.tables import print_table
from dac_tasks.modelling.training import train
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings

SUPPORT, CONFIDENCE = 0.01, 0.5  # CBA's customary thresholds
CBA_ITEMS = 4  # three conditions and the label: CBA's candidates multiply with each one more
FOLDS = 5
ONE_FOLD_ABOVE = 10_000  # rows; pyarc compares every candidate with every uncovered row in Python

TABLES = {
    "breast-cancer.data": Settings(header=False, label="0", categorical="6"),  # a grade, 1 to 3
    "house-votes.data": Settings(header=False, label="0"),
    "tic-tac-toe.data": Settings(header=False, label="9"),
    "car.data": Settings(header=False, label="6", categorical="2,3"),
    "mushroom.data": Settings(header=False, label="0"),
    "adult.data": Settings(header=False, label="14"),
    "bank-full.csv": Settings(label="y"),
}
BALANCED_DAC = Settings(preset="paper", bags=1, min_support=SUPPORT, min_confidence=CONFIDENCE)
WHOLE_DAC = dataclasses.replace(BALANCED_DAC, negative_ratio=0)


class Figures(NamedTuple):
    accuracy: float
    rules: int


def run_cba(rows: ExperimentRows, split: Split) -> Figures:
    from pyarc import CBA, TransactionDB

    header = [*rows.description.named("categorical"), rows.description.label]

    def transactions(table: pa.Table) -> TransactionDB:
        return TransactionDB([list(row.values()) for row in table.select(header).to_pylist()], header)

    cba = CBA(support=SUPPORT, confidence=CONFIDENCE, maxlen=CBA_ITEMS).fit(transactions(split.training))
    return Figures(cba.rule_model_accuracy(transactions(split.test)), len(cba.clf.rules))


def run_ours(rows: ExperimentRows, split: Split, settings: Settings) -> Figures:
    model = train(split.training, rows.categories_only, settings, rows.source)
    predicted = Scorer(model).scores(split.test).argmax(axis=1)
    return Figures(float(np.mean(predicted == split.test_labels)), len(model.rules))


def measure_table(name: str) -> list[str]:
    rows = public_rows(f"tables/{name}", TABLES[name])
    majority, folds = [], []
    for fold in range(FOLDS) if len(rows.ids) <= ONE_FOLD_ABOVE else [FOLDS - 1]:
        print(f"{name}: fold {fold}", file=sys.stderr)
        split = rows.split(rows.ids % FOLDS == fold)
        majority.append(float(np.mean(split.test_labels == np.bincount(split.training_labels).argmax())))
        cba = run_cba(rows, split)
        scorecard = Settings(preset="scorecard", max_rules=max(1, cba.rules))
        folds.append([cba, *(run_ours(rows, split, ours) for ours in (WHOLE_DAC, BALANCED_DAC, scorecard))])
    means = [f"{accuracy:.3f} with {rules:.0f}" for accuracy, rules in np.mean(folds, axis=0)]
    return [name, f"{len(rows.ids):,}", str(len(folds)), f"{statistics.fmean(majority):.3f}", *means]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES), help="Default: all.")
    names = parser.parse_args().tables
    require("fim", "pyarc")
    header = ["Table", "Rows", "Folds", "Majority", "CBA", "DAC", "DAC, balanced", "Scorecard"]
    print_table(header, [measure_table(name) for name in names])
    print("\nMean accuracy on the test rows, with the mean number of rules.")


if __name__ == "__main__":
    main()
