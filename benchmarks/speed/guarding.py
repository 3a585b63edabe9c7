"""What drift, the forward evaluation and the baseline add to a whole run."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.peers import shared_data
from benchmarks.speed.timing import timed
from dac_tasks.artifacts.runs import runs_in

DAC = Path(sys.executable).with_name("dac")


def guarding(work: Path, rows: int, repeats: int) -> None:
    days = _two_days(work, rows)
    print(f"The DAG on a day of {f'{rows:,} synthetic' if rows else 'real Criteo'} rows, with both gates on")
    for preset in ("paper",) if rows else ("paper", "scorecard"):
        output = work / "guarding"
        shutil.rmtree(output, ignore_errors=True)
        first, second = (_run(days, output, preset, day) for day in ("day_0", "day_1"))
        assert second["drift"]["days"] and second["previous"]["auroc"] and second["baseline"]
        # A first run has no model to compare with, but it too makes the reference for the next.
        drift, forward = second["drift_seconds"], second["evaluate"] - first["evaluate"]
        added = drift + max(forward, 0)
        print(
            f"  {preset}: first run {first['seconds']:.0f} s, {first['jvms']} JVMs; "
            f"second {second['seconds']:.0f} s, {second['jvms']} JVMs\n"
            f"    drift {drift:.1f} s; "
            f"evaluate {first['evaluate']:.1f} s, then {second['evaluate']:.1f} s\n"
            f"    added / the rest = {added / (second['seconds'] - added):.3f} (target: at most 0.1)",
            flush=True,
        )
        for run in (first, second):
            stages = run["stages"] | {"start-up and publish": run["seconds"] - sum(run["stages"].values())}
            print("    " + ", ".join(f"{stage} {seconds:.0f} s" for stage, seconds in stages.items()))
        shutil.rmtree(output)


def _two_days(work: Path, rows: int) -> Path:
    if not rows:
        return shared_data() / "criteo-kaggle"
    days = work / "guarding-days"
    shutil.rmtree(days, ignore_errors=True)
    subprocess.run(
        [DAC, "generate", days, "--days", "2", "--rows", str(rows)], check=True, capture_output=True
    )
    return days


def _run(days: Path, output: Path, preset: str, day: str) -> dict:
    command = [DAC, "run", days, "--output", output, "--preset", preset, "--day", day, "--window-days", "1"]
    command += ["--max-psi", "0.25", "--max-auroc-drop", "0.05", "--json"]
    measured = timed(day, lambda: subprocess.run(command, check=True, capture_output=True).stdout)
    run, log = next(runs_in(output)), max((output / "airflow" / "logs").glob("*.log"))
    return json.loads(measured.result) | {
        "seconds": measured.median,
        "jvms": log.read_text().count("SparkContext: Running Spark version"),
        "stages": run.summary()["stages"],
        "drift_seconds": run.receipt("validate")["drift_seconds"],
        "evaluate": run.receipt("evaluate")["seconds"],
    }
