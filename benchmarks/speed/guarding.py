"""What drift, the forward evaluation and the baseline add to a whole run."""

import contextlib
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil

from benchmarks.peers import shared_data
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
    started, jvms = time.perf_counter(), set()
    printed = output.with_suffix(".json")
    with printed.open("w") as file, psutil.Popen(command, stdout=file, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = process.children(recursive=True)
                jvms |= {one.pid for one in family if one.name() == "java" and _is_driver(one)}
            time.sleep(0.5)
    seconds, run = time.perf_counter() - started, next(runs_in(output))
    return json.loads(printed.read_text()) | {
        "seconds": seconds,
        "jvms": len(jvms),
        "drift_seconds": run.receipt("validate")["drift_seconds"],
        "evaluate": run.receipt("evaluate")["seconds"],
    }


def _is_driver(process: psutil.Process) -> bool:
    """spark-submit also starts a JVM that only builds the driver's command line."""
    return "org.apache.spark.launcher.Main" not in process.cmdline()
