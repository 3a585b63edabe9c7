"""The default `dac run` beside that of release 0.2.0, which is taken from the repository's history."""

import compileall
import functools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks import splits
from benchmarks.speed import inputs
from benchmarks.speed.timing import show, show_ratio, timed
from dac_tasks.artifacts.runs import runs_in

RELEASE = "c9389cc"
CHECKOUT = Path(__file__).parents[2]


def small_run(work: Path, rows: int, repeats: int) -> None:
    print(f"`dac run` on two synthetic days of {rows // 2:,} rows")
    _runs(work, inputs.text_days(work, rows // 2), repeats, "at most 0.7")


def flights_run(work: Path, rows: int, repeats: int) -> None:
    print(f"`dac run` on {rows:,} real flights")
    source = inputs.as_parquet(work / "flights.parquet", splits.large("flights").training[:rows])
    _runs(work, source, repeats, "at most 0.4", "--label", "y")


def large_run(work: Path, rows: int, repeats: int) -> None:
    print(f"`dac run` on {rows:,} synthetic rows")
    _runs(work, inputs.text_day(work, rows), repeats, "weigh at most 0.33")


def _runs(work: Path, source: Path, repeats: int, target: str, *flags: str) -> None:
    """Both have their bytecode, and a first run on a few rows has left whatever it compiles or records."""
    output, measured = work / "dag", []

    def run(code: Path, *arguments: str | Path) -> dict[str, Any]:
        shutil.rmtree(output, ignore_errors=True)
        command = [
            sys.executable,
            "-m",
            "dac_tasks.cli",
            "run",
            *arguments,
            "--settle-seconds",
            "0",
            "--json",
        ]
        variables = os.environ | {"PYTHONPATH": str(code)}
        done = subprocess.run(
            [*command, "--output", output], cwd=code, env=variables, capture_output=True, check=True
        )
        return json.loads(done.stdout) | {"stages": next(runs_in(output)).summary()["stages"]}

    for name, code in (("DAC", CHECKOUT), ("the release", _release(work))):
        compileall.compile_dir(code / "dac_tasks", quiet=1)
        if not any(code.glob("dac_tasks/rules/scorecard/**/*.nbi")):
            run(code, inputs.text_days(work, 2_000))
        measured.append(own := timed(name, functools.partial(run, code, source, *flags), repeats))
        show(own, own.result["auroc"])
        stages = ", ".join(f"{stage} {seconds:.0f} s" for stage, seconds in own.result["stages"].items())
        print(f"    {own.result['rules']:,} rules; {stages}", flush=True)
    ours, theirs = measured
    show_ratio(ours, theirs, target)
    print(f"  their weigh: {ours.result['stages']['weigh'] / theirs.result['stages']['weigh']:.2f}")
    shutil.rmtree(output)


def _release(work: Path) -> Path:
    folder = work / f"release-{RELEASE}"
    if not folder.exists():
        archive = subprocess.check_output(
            ["git", "archive", f"--prefix={folder.name}/", RELEASE], cwd=CHECKOUT
        )
        subprocess.run(["tar", "-x"], input=archive, cwd=work, check=True)
    return folder
