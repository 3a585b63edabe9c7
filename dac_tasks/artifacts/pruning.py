"""Removes the artifacts that no kept run needs. Reports, summaries and published models always stay."""

import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from dac_tasks.artifacts import published
from dac_tasks.artifacts.runs import PLAN, SUMMARY, Run, planning_lock, runs_in
from dac_tasks.artifacts.store import MANIFEST, slot_lock, sweep
from dac_tasks.errors import DacError

# A run that has neither ended nor failed may still be queued or working.
UNFINISHED_RUN_SECONDS = 7 * 24 * 3600


def prune(output: Path, keep: int, dry_run: bool) -> list[tuple[Path, int]]:
    """Keeps the newest runs, unfinished ones and the current model's. Gives the removed slots' sizes."""
    if not (output / "runs").is_dir():
        raise DacError(f"{output} holds no runs. Name the output folder of a run with --output.")
    removed = []
    with planning_lock(output):
        started = time.time()
        standing = published.current(output)
        needed = {
            slot.resolve()
            for position, run in enumerate(runs_in(output))
            if position < keep or _may_be_running(run) or (standing and standing.run_id == run.run_id)
            for slot in _slots_of(run)
        }
        for slot in sorted(path for path in (output / "artifacts").glob("*/*") if path.is_dir()):
            with slot_lock(slot):
                if not dry_run:
                    sweep(slot)
                manifest = slot / MANIFEST
                in_use = any(slot.glob("draft-*")) or (
                    manifest.exists() and manifest.stat().st_mtime >= started
                )
                if in_use or slot.resolve() in needed or not slot.exists():
                    continue
                removed.append((slot, sum(file.stat().st_size for file in slot.rglob("*") if file.is_file())))
                if not dry_run:
                    manifest.unlink(missing_ok=True)  # first, so that a kill leaves no half artifact in sight
                    shutil.rmtree(slot)
    return removed


def _may_be_running(run: Run) -> bool:
    summary, plan = run.folder / SUMMARY, run.folder / PLAN
    ends = [path.stat().st_mtime for path in (summary, *run.folder.glob("*.error")) if path.exists()]
    # A receipt newer than the end means that the run has been cleared and is under way again.
    latest = max(path.stat().st_mtime for path in (plan, *run.folder.glob("*.json")) if path != summary)
    return latest > max(ends, default=0) and time.time() - latest < UNFINISHED_RUN_SECONDS


def _slots_of(run: Run) -> Iterator[Path]:
    yield from map(run.day_slot, run.days)
    for stage in run.stages[1:-1]:
        # What it wrote may have gone stale since, and what it reuses leaves no receipt: both count.
        for slot in (run.receipt(stage) or {}).get("artifacts", []):
            yield run.output / "artifacts" / stage / Path(slot).name
        try:
            yield run.slot(stage)
        except DacError:
            continue
