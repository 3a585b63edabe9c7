"""The validate stage and the whole DAG, each in processes of its own. All start-up is included."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.special import logit

from benchmarks.speed import inputs
from benchmarks.speed.timing import Timed, show, show_ratio, timed
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.runs import runs_in
from dac_tasks.orchestration.submitting.submission import submission
from dac_tasks.rules.scoring import Scorer
from dac_tasks.runtime.resources import resource_folder
from dac_tasks.settings import Settings
from dac_tasks.stages.planning import plan_run
from dac_tasks.storage import Location

PROGRAMS = Path(sys.executable).parent
# No process of the DAG may hold more data than this; Spark's JVM has its default heap of 1 GB.
MEMORY_CAP_BYTES = 3 * 10**9
STRONG_POINTS = 0.5  # a quarter of a planted rule's


def _submit(heavy: bool, output: Path, *arguments: object) -> None:
    program, conf, variables = submission("local[*]", {}, heavy, output / "scratch")
    options = [text for name, value in conf.items() for text in ("--conf", f"{name}={value}")]
    command = [program.path, "--master", "local[*]", *options, *map(str, arguments)]
    subprocess.run(command, env=os.environ | variables, check=True, capture_output=True)


def validated(name: str, source: Path, output: Path, repeats: int) -> Timed:
    shutil.rmtree(output, ignore_errors=True)
    submission("local[*]", {}, False, output)  # records the class archive, which every side then has
    settings = Settings(input=str(source), output=str(output), settle_seconds=0, start_from="validate")
    run = plan_run(Location.of(output) / "runs" / "benchmark", "benchmark", settings)
    run.save()
    job = resource_folder("spark_jobs") / "validate.py"
    return timed(name, lambda: _submit(False, output, job, run.folder), repeats)


def validation(work: Path, rows: int, repeats: int) -> None:
    day, output = inputs.text_day(work, rows), work / "validation"
    print(f"Validating {rows:,} synthetic rows of text, through spark-submit")
    ours = validated("validate, in parts", day, output, repeats)
    joined = validated("validate, one file", inputs.one_file(day), output, repeats)
    job = Path(__file__).with_name("bare_conversion.py")
    theirs = timed("bare CSV to Parquet", lambda: _submit(True, output, job, day, output / "bare"), repeats)
    for measured in (ours, joined, theirs):
        show(measured)
    show_ratio(ours, theirs, "at most 0.7 on 5 million rows")
    show_ratio(joined, ours, "at most 1.2")
    shutil.rmtree(output)


def whole_dag(work: Path, rows: int, repeats: int) -> None:
    print(f"The whole DAG on {rows // 10:,} and {rows:,} synthetic rows, cap {MEMORY_CAP_BYTES / 1e9:g} GB")
    small, large = (_both_presets(work, size) for size in (rows // 10, rows))
    for before, after in zip(small, large, strict=True):
        show_ratio(after, before, "at most 10")
        print(f"  their peak memory: {after.peak_bytes / before.peak_bytes:.2f} (target: at most 1.5)")


def rare_rules(work: Path, rows: int, repeats: int) -> None:
    print(f"The DAG on synthetic days with rare rules, cap {MEMORY_CAP_BYTES / 1e9:g} GB")
    small, large = (_rare_rules_found(work, size) for size in (rows // 10, rows))
    show_ratio(large, small, "at most 10")


def _capped_run(days: Path, output: Path, *flags: str) -> list[str | Path]:
    # prlimit's cap is inherited by every descendant: Airflow, the driver, the JVM and the workers.
    capped = ["prlimit", f"--data={MEMORY_CAP_BYTES}"]
    return [*capped, PROGRAMS / "dac", "run", days, "--output", output, *flags, "--json"]


def _rare_rules_found(work: Path, rows: int) -> Timed:
    (days, planted), output = inputs.rare_rule_days(work, rows), work / "dag"
    shutil.rmtree(output, ignore_errors=True)
    command = _capped_run(days, output, "--folds", "2", "--settle-seconds", "0")
    measured = timed(f"{rows:,} rows", lambda: json.loads(subprocess.check_output(command)))
    show(measured, measured.result["auroc"])
    model, count = load_model(Path(measured.result["model"])), inputs.RARE_VALUES
    shops, items = np.divmod(np.arange(count**2), count)
    pairs = {"shop": np.char.add("s", shops.astype(str)), "item": np.char.add("i", items.astype(str))}
    others = {"city": ["c0"] * count**2, "device": ["d1"] * count**2, "hour": np.zeros(count**2)}
    odds = logit(Scorer(model).scores(pa.table(pairs | others))[:, model.classes.index("1")])
    strong = set(
        map(tuple, np.argwhere(odds.reshape(count, count) > np.median(odds) + STRONG_POINTS).tolist())
    )
    found = f"{len(strong & planted):,} of the {len(planted):,} planted"
    print(f"    {len(model.rules):,} rules raise {len(strong):,} pairs, among them {found}")
    shutil.rmtree(output)
    return measured


def _both_presets(work: Path, rows: int) -> list[Timed]:
    """The presets share the validate stage, so it runs once and counts for both."""
    day, output = inputs.text_day(work, rows), work / "dag"
    shutil.rmtree(output, ignore_errors=True)
    results = []
    validating = 0.0
    for preset in ("paper", "scorecard"):
        command = _capped_run(day, output, "--preset", preset)
        measured = timed(f"{preset} on {rows:,}", lambda command=command: subprocess.check_output(command))
        stages = next(runs_in(output)).summary()["stages"]
        measured.seconds[0] += validating
        validating = validating or stages["validate"]
        show(measured, json.loads(measured.result)["auroc"])
        shares = {**stages, "validate": validating}
        shares["start-up and publish"] = measured.median - sum(shares.values())
        print("    " + ", ".join(f"{stage} {seconds:.0f} s" for stage, seconds in shares.items()))
        results.append(measured)
    stored = {
        stage.name: sum(file.stat().st_size for file in stage.rglob("*.parquet"))
        for stage in output.glob("artifacts/*")
    }
    print(
        "    bytes of Parquet a row: "
        + ", ".join(f"{stage} {size / rows:.1f}" for stage, size in stored.items() if size)
    )
    with ProcessPoolExecutor(1) as pool:  # its memory is given back before the next measurement
        print(
            f"    {pool.submit(_distinct_values, output).result():,} distinct categorical values", flush=True
        )
    shutil.rmtree(output)
    return results


def _distinct_values(output: Path) -> int:
    files = list(output.glob("artifacts/validate/*/data-*/rows-*"))
    columns = (pq.read_table(files, columns=[f"C{number}"])[0] for number in range(1, 27))
    return sum(
        len(pa.chunked_array([chunk.dictionary for chunk in column.chunks]).unique()) for column in columns
    )
