"""The scorecard's accuracy and size on sixteen tables: `python -m benchmarks.broad_set`. Prints Markdown."""

import argparse
import functools
import statistics
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any
from unittest import mock

from benchmarks import splits
from benchmarks.accuracy import SIZE, Figures, fit, show, size
from benchmarks.splits import Split
from dac_tasks.rules.scorecard import fitting
from dac_tasks.rules.scorecard.tuning import Tuning
from dac_tasks.runtime.threads import thread_count

MODELS: dict[str, dict[str, Any]] = {
    "Default": {},
    "Tolerance 0": {"tolerance": 0},
    "50 rules": {"max_rules": 50},
}
# The product has no switches for its parts, so each is given nothing to work with.
WITHOUT = {
    "Nothing": Tuning(),
    "The teacher's trees": Tuning(trees=0),
    "Crosses": Tuning(crosses=0),
    "Blends": Tuning(blends=0),
    "Labels among the targets": Tuning(label_share=0),
    "The check of columns": Tuning(column_errors=-1e9),
    "Cheap sets": Tuning(value_cost=1e3, grouped_value_cost=0.999),
}


def tuned_fit(tuning: Tuning, split: Split) -> Figures:
    with mock.patch.object(fitting, "TUNING", tuning):
        return fit(split)


def summary(results: list[Figures]) -> list[str]:
    """The mean AUROC, and the median sizes."""
    rules = statistics.median(one["rules"] for one in results)
    read = statistics.median(one["conditions"] + one["values"] for one in results)
    mean = statistics.fmean(one["auroc"] for one in results)
    return [f"{mean:.4f}", size({"rules": rules, "conditions": read, "values": 0})]


def on_test_rows(data: list[Split], processes: Executor) -> None:
    results = [list(processes.map(functools.partial(fit, **settings), data)) for settings in MODELS.values()]
    lines = [
        [split.name, *(text for one in own for text in (f"{one['auroc']:.4f}", size(one)))]
        for split, *own in zip(data, *results, strict=True)
    ]
    lines.append(["Mean (median)", *(text for own in results for text in summary(own))])
    show("Test AUROC", ["Table", *(text for name in MODELS for text in (name, SIZE))], lines)


def parts(data: list[Split], processes: Executor) -> None:
    data = [split.for_validation() for split in data]
    lines = (
        [name, *summary(list(processes.map(functools.partial(tuned_fit, tuning), data)))]
        for name, tuning in WITHOUT.items()
    )
    show("What each part adds, on validation rows", ["Left out", "Mean AUROC", SIZE], lines)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.broad_set", description=__doc__)
    parser.add_argument("--parts", action="store_true", help="Leave out each part of the learner in turn.")
    parser.add_argument("--large", action="store_true", help="Take six larger tables in their place.")
    arguments = parser.parse_args()
    data = splits.larger_set() if arguments.large else splits.broad_set()
    with ProcessPoolExecutor(thread_count(), mp_context=get_context("spawn")) as processes:
        (parts if arguments.parts else on_test_rows)(data, processes)


if __name__ == "__main__":
    main()
