"""A kept model beside fresh fits, as a window moves: `python -m benchmarks.keeping`. Prints Markdown."""

import argparse
import statistics
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from benchmarks.accuracy import show
from benchmarks.peers import shared_data
from dac_tasks import DACClassifier

WINDOW, STEP = 35_000, 5_000


class Step(NamedTuple):
    """A model against the one of the window before, on the rows that follow its own."""

    kept: float
    flips: float
    auroc: float
    seconds: float


def log_of(name: str) -> pd.DataFrame:
    """In the order of time."""
    if name == "criteo":
        days = sorted((shared_data() / "criteo-kaggle").glob("day_*.gz"))
        names = ["y", *(f"I{n}" for n in range(1, 14)), *(f"C{n}" for n in range(1, 27))]
        return pd.concat(pd.read_csv(day, sep="\t", names=names) for day in days)
    rows = pd.read_parquet(shared_data() / "large" / f"{name}.parquet")
    if name == "hotel":
        month = pd.to_datetime(rows["arrival_date_month"], format="%B").dt.month
        return rows.iloc[np.lexsort((rows["arrival_date_day_of_month"], month, rows["arrival_date_year"]))]
    return rows[::25] if name == "flights" else rows


def fitted(rows: pd.DataFrame, start: int, **settings: Any) -> tuple[DACClassifier, float]:
    window, began = rows.iloc[start : start + WINDOW], time.perf_counter()
    return DACClassifier(**settings).fit(window.drop(columns="y"), window["y"]), time.perf_counter() - began


def step(rows: pd.DataFrame, start: int, before: DACClassifier, model: DACClassifier, seconds: float) -> Step:
    later = rows.iloc[start + WINDOW : start + WINDOW + STEP]
    old, new = (one.predict_proba(later.drop(columns="y"))[:, 1] for one in (before, model))
    rules, earlier = set(model.rules_["when"]), set(before.rules_["when"])
    flips = float(np.mean((old > 0.5) != (new > 0.5)))
    return Step(len(rules & earlier) / len(earlier), flips, roc_auc_score(later["y"], new), seconds)


def starts(rows: pd.DataFrame) -> range:
    return range(STEP, len(rows) - WINDOW - STEP + 1, STEP)


def steps(rows: pd.DataFrame, max_rules: int | None) -> Iterator[tuple[Step, Step]]:
    """Of the fresh fit, and of the kept model."""
    models = [fitted(rows, 0, max_rules=max_rules)[0]] * 2
    fitted(rows, STEP, from_model=models[0])  # so that no compilation is timed
    for start in starts(rows):
        fresh, kept = fitted(rows, start, max_rules=max_rules), fitted(rows, start, from_model=models[1])
        yield step(rows, start, models[0], *fresh), step(rows, start, models[1], *kept)
        models = [fresh[0], kept[0]]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.keeping", description=__doc__)
    parser.add_argument(
        "logs", nargs="*", default=["inspections"], help="Also hotel, diabetes, flights, criteo."
    )
    parser.add_argument("--max-rules", type=int, default=50, help="0 leaves the size to the fit.")
    arguments, lines = parser.parse_args(), []
    for name in arguments.logs:
        measured = list(steps(log_of(name), arguments.max_rules or None))
        fresh, kept = (
            Step(*map(statistics.fmean, zip(*own, strict=True))) for own in zip(*measured, strict=True)
        )
        for fit, mean in (("fresh", fresh), ("kept", kept)):
            figures = f"{mean.kept:.1%}", f"{mean.flips:.2%}", f"{mean.auroc:.4f}"
            lines.append([name, str(len(measured)), fit, *figures, f"{mean.seconds / fresh.seconds:.2f}"])
    show("Means over the windows", ["Log", "Windows", "Fit", "Rules kept", "Flips", "AUROC", "Time"], lines)


if __name__ == "__main__":
    main()
