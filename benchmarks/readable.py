"""The scorecard beside other readable models: `python -m benchmarks.readable`. Prints Markdown."""

import functools
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from benchmarks import peers, splits
from benchmarks.accuracy import fit_peer, show
from benchmarks.splits import Split
from dac_tasks.modelling.training import train
from dac_tasks.rules.review.effects import effects_of
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings

PEERS = Path(__file__).resolve().parents[1] / "build" / "readable-peers" / "bin" / "python"
BUDGETS = (20, 60, 100, None)
INCREASING = {  # adult's columns, which have no names
    "none": [],
    "age, years of education, hours a week": ["col0", "col4", "col12"],
    "capital gain, years of education, hours a week": ["col10", "col4", "col12"],
}


def ours(split: Split, **settings: Any) -> dict[str, Any]:
    started = time.perf_counter()
    model = train(split.training, split.description, Settings(**settings), split.name)
    seconds = time.perf_counter() - started
    lines = sum(bool(line.points or line.rows) for effect in effects_of(model) for line in effect.lines)
    auroc = split.figures(Scorer(model).scores(split.test))["auroc"]
    return {"auroc": auroc, "seconds": seconds, "terms": len(model.rules), "lines": lines}


def theirs(split: Split, peer: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{name}.parquet" for name in ("training", "test")]
        for path, rows in zip(paths, (split.training, split.test), strict=True):
            pq.write_table(
                rows.select(split.description.features).append_column("target", [split.labels(rows)]), path
            )
        command = [PEERS, Path(__file__).with_name("readable_peer.py"), peer, *paths]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])


def lines_of(split: Split) -> Iterator[list[str]]:
    found = {f"DAC, {budget or 'default'} rules": ours(split, max_rules=budget) for budget in BUDGETS}
    for name, figures in (found | {peer: theirs(split, peer) for peer in ("EBM", "optbinning")}).items():
        lines = figures.get("lines", figures["terms"])
        yield [
            name,
            f"{figures['auroc']:.4f}",
            f"{figures['seconds']:.1f}",
            f"{figures['terms']:,}",
            f"{lines:,}",
        ]


def monotone_aurocs(split: Split, increasing: list[str]) -> list[str]:
    """LightGBM under the same directions shows how much of their cost lies in the rows."""
    found = [ours(split, increasing=",".join(increasing), max_rules=budget) for budget in (None, 60)]
    found.append(fit_peer(split, functools.partial(peers.LightGBM, tuned=peers.TUNED, increasing=increasing)))
    return [f"{figures['auroc']:.4f}" for figures in found]


def main() -> None:
    if not PEERS.exists():
        sys.exit("The peers are not installed. Run: make build/readable-peers")
    adult, bank = (splits.every_fifth(name, *splits.TABLES[name]) for name in ("adult", "bank"))
    ours(adult, max_rules=20, increasing="0")  # loads the compiled code
    for split in (adult, bank):
        show(split.name, ["Model", "AUROC", "Seconds", "Terms", "Lines by column"], lines_of(split))
    show(
        "Monotone columns on adult: AUROC",
        ["Increasing", "Default", "60 rules", "LightGBM, tuned"],
        ([name, *monotone_aurocs(adult, columns)] for name, columns in INCREASING.items()),
    )


if __name__ == "__main__":
    main()
