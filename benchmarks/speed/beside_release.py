"""Today's code beside release 0.1.0, which is taken from the repository's history."""

import gzip
import itertools
import json
import statistics
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from benchmarks import splits
from benchmarks.peers import shared_data

RELEASE = "3ad4692"
CHECKOUT = Path(__file__).parents[2]
SAMPLES = 5  # of each table, as the number of rounds differs from one to the next


def small_tables(work: Path, rows: int, repeats: int) -> None:
    release, random = _release(work), np.random.default_rng(0)
    print(f"Fitting {SAMPLES} samples of {rows:,} real rows of each table, without start-up or compilation")
    tables = [splits.criteo(), *splits.tables(), *map(splits.large, splits.LARGE)]
    for split in (one for one in tables if one.training.num_rows >= rows):
        files = [work / f"small-{sample}.parquet" for sample in range(SAMPLES)]
        for file in files:
            pq.write_table(split.training.take(random.permutation(split.training.num_rows)[:rows]), file)
        ours, theirs = _in_turn("fit_seconds.py", [split.description.label, *files], release, repeats)
        print(f"  {split.name}: {ours:.2f} s a fit, the release {theirs:.2f} s; ratio {ours / theirs:.2f}")


def reading(work: Path, rows: int, repeats: int) -> None:
    days = sorted((shared_data() / "criteo-kaggle").glob("day_*.gz"))
    lines = b"".join(gzip.decompress(day.read_bytes()) for day in days).splitlines(keepends=True)
    path = work / "real-rows.tsv"
    path.write_bytes(b"".join(itertools.islice(itertools.cycle(lines), rows)))
    print(f"Reading {rows:,} real Criteo rows (repeated), from text to typed columns")
    ours, theirs = _in_turn("read_seconds.py", [path], _release(work), repeats)
    print(f"  {ours:.2f} s, the release {theirs:.2f} s; ratio {ours / theirs:.2f}")


def _in_turn(script: str, arguments: Sequence[object], release: Path, repeats: int) -> list[float]:
    """The median of what the script prints, with today's code and with the release's."""
    job = [sys.executable, "-c", Path(__file__).with_name(script).read_text(), *map(str, arguments)]
    seconds = [
        [json.loads(subprocess.check_output(job, cwd=code)) for code in (CHECKOUT, release)]
        for _ in range(repeats)
    ]
    return list(map(statistics.median, zip(*seconds, strict=True)))


def _release(work: Path) -> Path:
    folder = work / f"release-{RELEASE}"
    if not folder.exists():
        archive = subprocess.check_output(
            ["git", "archive", f"--prefix={folder.name}/", RELEASE], cwd=CHECKOUT
        )
        subprocess.run(["tar", "-x"], input=archive, cwd=work, check=True)
    return folder
