"""
CAP-growth against BAC's approach, which mines every frequent rule of a bag and then prunes by coverage.

Both mine the same bag of real Criteo rows, each run in a process of its own that is ended at a cap.
"""

import argparse
import functools
import math
import multiprocessing
import operator
import sys
import time
from collections.abc import Callable
from fractions import Fraction
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.paper.inputs import public_rows, require
from dac_tasks.experiments.tables import print_table
from dac_tasks.rules.encoding import Coded
from dac_tasks.rules.mining.cap_growth import mine_bag
from dac_tasks.rules.mining.consolidation import voting_model
from dac_tasks.rules.mining.ensemble import coded_bags
from dac_tasks.rules.model import Condition, Rule
from dac_tasks.rules.sampling import fold_of
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings

SUPPORTS = (0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002)
PAPER = Settings(preset="paper")
WATCH_SECONDS = 0.01


class Bag(NamedTuple):
    columns: dict[str, Coded]
    labels: np.ndarray
    classes: tuple[str, ...]


class Mined(NamedTuple):
    found: int
    kept: list[Rule]


class Run(NamedTuple):
    mined: Mined
    seconds: float
    megabytes: float  # the peak, above the process with the bag loaded


Miner = Callable[[Bag, float], Mined]


def cap_growth(bag: Bag, support: float) -> Mined:
    rules = mine_bag(bag.columns, bag.labels, bag.classes, Settings(preset="paper", min_support=support))
    return Mined(len(rules), rules)


def mine_then_prune(bag: Bag, support: float) -> Mined:
    import fim

    # An item is a number: first the classes, then each column's values.
    names, size = list(bag.columns), len(bag.labels)
    starts = np.cumsum([len(bag.classes), *(len(column.values) for column in bag.columns.values())])
    codes = np.column_stack([column.codes for column in bag.columns.values()])
    items = np.column_stack([bag.labels, np.where(codes < 0, -1, codes + starts[:-1])])
    candidates = fim.fpgrowth(
        [[item for item in row if item >= 0] for row in items.tolist()],
        target="r",
        supp=-math.ceil(Fraction(str(support)) * size),
        conf=100 * PAPER.min_confidence,
        zmin=2,
        mode="o",  # support counts the rows that a rule labels correctly, as in DAC
        report="ac",
        appear={None: "a"} | dict.fromkeys(range(len(bag.classes)), "c"),
    )
    candidates.sort(key=lambda rule: (-rule[3], -rule[2], len(rule[1])))

    @functools.cache
    def rows_of(item: int) -> int:
        return int.from_bytes(np.packbits((items == item).any(axis=1), bitorder="little").tobytes(), "little")

    def condition(item: int) -> Condition:
        at = int(np.searchsorted(starts, item, side="right")) - 1
        return Condition(names[at], "=", bag.columns[names[at]].values[item - starts[at]].as_py())

    uncovered, kept = (1 << size) - 1, []
    for label, when, correct, confidence in candidates:
        matching = functools.reduce(operator.and_, map(rows_of, when), uncovered)
        if matching & rows_of(label):
            kept.append(Rule(tuple(map(condition, when)), bag.classes[label], correct / size, confidence))
            uncovered &= ~matching
            if not uncovered:
                break
    return Mined(len(candidates), kept)


def _child(miner: Miner, bag: Bag, support: float, parent: Connection) -> None:
    miner(bag, 0.1)  # loads the compiled code
    parent.send(psutil.Process().memory_info().rss)
    started = time.perf_counter()
    mined = miner(bag, support)
    parent.send((mined, time.perf_counter() - started, psutil.Process().memory_info().rss))
    parent.recv()  # stays for the parent to measure, until it is ended


def run_capped(miner: Miner, bag: Bag, support: float, megabytes: int, seconds: float) -> Run | str:
    """The run, or the cap that it passed. Resident memory is watched: Arrow reserves far more addresses."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    child = context.Process(target=_child, args=(miner, bag, support, theirs), daemon=True)
    child.start()
    theirs.close()
    try:
        watched = psutil.Process(child.pid)
        before = peak = ours.recv()
        started = time.perf_counter()
        while not ours.poll(WATCH_SECONDS):
            peak, taken = max(peak, watched.memory_info().rss), time.perf_counter() - started
            if peak - before > megabytes * 2**20:
                return f"over {megabytes:,} MB after {taken:.0f} s"
            if taken > seconds:
                return f"over {seconds:g} s, at {(peak - before) / 2**20:,.0f} MB"
        mined, taken, after = ours.recv()
        return Run(mined, taken, (max(peak, after) - before) / 2**20)
    except (EOFError, psutil.NoSuchProcess):
        child.join()
        return f"died with status {child.exitcode}"
    finally:
        child.kill()
        child.join()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=4096, help="The memory cap. Default: 4096.")
    parser.add_argument("--seconds", type=float, default=120, help="The time cap of a run. Default: 120.")
    caps = parser.parse_args()
    require("fim")

    rows = public_rows("criteo-kaggle", PAPER)
    split = rows.split(fold_of(rows.ids, PAPER.folds, PAPER.seed) == 0)
    kept = split.balanced(PAPER)
    categories = split.training.select(rows.description.named("categorical")).filter(kept)
    bags = coded_bags(categories, split.training_labels[kept], np.flatnonzero(kept), PAPER)
    bag = Bag(*next(bags), rows.classes)
    counts = np.bincount(bag.labels).tolist()

    def cells(run: Run) -> list[str]:
        model = voting_model(run.mined.kept, rows.description, rows.classes, rows.positive, counts, PAPER)
        auroc = rows.auroc(Scorer(model).scores(split.test), split.test_labels)
        sizes = [f"{run.mined.found:,}", f"{len(run.mined.kept):,}"]
        return [*sizes, f"{run.seconds:.3f}", f"{run.megabytes:,.0f}", f"{auroc:.3f}"]

    lines = []
    for name, miner in (("mine all, then prune", mine_then_prune), ("CAP-growth", cap_growth)):
        for support in SUPPORTS:
            print(f"{name}: support {support}", file=sys.stderr)
            run = run_capped(miner, bag, support, caps.megabytes, caps.seconds)
            if isinstance(run, str):
                lines.append([name, str(support), run])
                break  # a lower support finds all of these rules too
            lines.append([name, str(support), *cells(run)])
    print_table(["Approach", "Support", "Rules mined", "Kept", "Seconds", "MB", "AUROC"], lines)
    print(
        f"\nOne bag of {len(bag.labels):,} rows. AUROC: the paper's vote on {split.test.num_rows:,} others."
    )


if __name__ == "__main__":
    main()
