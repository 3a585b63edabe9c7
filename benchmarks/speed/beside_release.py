"""Today's code beside release 0.1.0, which is taken from the repository's history."""

import compileall
import functools
import gzip
import itertools
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from benchmarks import splits
from benchmarks.peers import shared_data
from benchmarks.speed import inputs
from benchmarks.speed.timing import show, show_ratio, timed
from dac_tasks.generating import write_day

RELEASE = "3ad4692"
CHECKOUT = Path(__file__).parents[2]
SAMPLES = 5  # of each table, as the number of rounds differs from one to the next
PART_ROWS = 1_000  # the release takes longer still over larger parts, of which it samples a megabyte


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


def planning(work: Path, parts: int, repeats: int) -> None:
    folder, output = work / f"parts-{parts}" / "day_0", work / "planning"
    shutil.rmtree(folder, ignore_errors=True)
    sum(write_day(folder / "part-0", PART_ROWS, seed=0, day=0))
    for number in range(1, parts):
        (folder / f"part-{number}").hardlink_to(folder / "part-0")
    print(f"Planning {parts:,} parts of {PART_ROWS:,} synthetic rows, without start-up")
    ours, theirs = _in_turn("plan_seconds.py", [folder, output], _release(work), repeats)
    for name, own, other in zip(("the plan", "up to validate's first task"), ours, theirs, strict=True):
        print(f"  {name}: {own:.2f} s, the release {other:.2f} s; ratio {own / other:.3f}")


def small_run(work: Path, rows: int, repeats: int) -> None:
    _paper_runs(work, rows, repeats, "at least 1.7")


def large_run(work: Path, rows: int, repeats: int) -> None:
    _paper_runs(work, rows, repeats, "at least 1.8")


def _paper_runs(work: Path, rows: int, repeats: int, target: str) -> None:
    """Both have their bytecode, and a first run on a few rows has left whatever it compiles or records."""
    output, days = work / "dag", inputs.text_days(work, rows // 2)
    print(f"`dac run --preset paper` on two synthetic days of {rows // 2:,} rows")

    def run(code: Path, source: Path) -> list[Any]:
        shutil.rmtree(output, ignore_errors=True)
        command = [sys.executable, "-m", "dac_tasks.cli", "run", source, "--preset", "paper", "--json"]
        variables = os.environ | {"PYTHONPATH": str(code)}
        done = subprocess.run(
            [*command, "--output", output], cwd=code, env=variables, capture_output=True, check=True
        )
        return json.loads(Path(json.loads(done.stdout)["model"]).read_text())["rules"]

    measured = []
    for name, code in (("DAC", CHECKOUT), ("the release", _release(work))):
        compileall.compile_dir(code / "dac_tasks", quiet=1)
        if not any(code.glob("dac_tasks/rules/mining/__pycache__/cap_growth.*.nbi")) or code == CHECKOUT:
            run(code, inputs.text_days(work, 2_000))
        measured.append(timed(name, functools.partial(run, code, days), repeats))
        show(measured[-1])
    ours, theirs = measured
    show_ratio(theirs, ours, target)
    print(f"  Their {len(ours.result):,} rules are {'' if ours.result == theirs.result else 'NOT '}the same.")
    shutil.rmtree(output)


def _in_turn(script: str, arguments: Sequence[object], release: Path, repeats: int) -> np.ndarray:
    """The median of what the script prints, with today's code and with the release's."""
    job = [sys.executable, "-c", Path(__file__).with_name(script).read_text(), *map(str, arguments)]
    seconds = [
        [json.loads(subprocess.check_output(job, cwd=code)) for code in (CHECKOUT, release)]
        for _ in range(repeats)
    ]
    return np.median(seconds, axis=0)


def _release(work: Path) -> Path:
    folder = work / f"release-{RELEASE}"
    if not folder.exists():
        archive = subprocess.check_output(
            ["git", "archive", f"--prefix={folder.name}/", RELEASE], cwd=CHECKOUT
        )
        subprocess.run(["tar", "-x"], input=archive, cwd=work, check=True)
    return folder
