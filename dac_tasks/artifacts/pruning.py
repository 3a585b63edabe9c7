"""
Removes the artifacts that no kept run needs. Reports, published models and references always stay.

It takes no lock. It lists the artifacts before the runs, so it knows the writer of all that it sees, and
removes nothing else. It withdraws the manifests first, and if a run has stirred meanwhile, puts them back and
starts over. A run that starts later finds no artifact, and makes its own.
"""

import time
from collections import defaultdict
from collections.abc import Iterator

from dac_tasks.artifacts import published
from dac_tasks.artifacts.record import rollback
from dac_tasks.artifacts.runs import RUNNING, SUMMARY, Run, runs_in
from dac_tasks.artifacts.store import MANIFEST, Artifact
from dac_tasks.errors import DacError
from dac_tasks.storage import Entry, Location, StoreRefused, in_parallel
from dac_tasks.storage.store import DRAFT_SUFFIX

# A run that has neither ended nor failed may still be queued or working.
UNFINISHED_RUN_SECONDS = 7 * 24 * 3600
MOST_TRIES = 10  # a cap

Grouped = dict[Location, list[Entry]]


def prune(output: Location, keep: int, dry_run: bool) -> list[tuple[Location, int]]:
    """
    Keeps the newest runs, unfinished ones, and those of the current model and of the one that a rollback
    would choose. Gives what it removes, with sizes.
    """
    if not (output / "runs").is_folder():
        raise DacError(f"{output} holds no runs. Name the output folder of a run with --output.")
    for _ in range(MOST_TRIES):
        if (removed := _try_pruning(output, keep, dry_run)) is not None:
            return removed
    raise DacError(
        f"The runs in {output} keep moving on, so nothing was removed. Prune when fewer are at work."
    )


def _try_pruning(output: Location, keep: int, dry_run: bool) -> list[tuple[Location, int]] | None:
    slots = _files_by_folder(output / "artifacts", depth=2)
    activity = _files_by_folder(output / "runs", depth=1)
    needed, busy = _slots_in_use(output, keep, activity)
    artifacts = dict(zip(slots, in_parallel(Artifact.at, slots), strict=True))
    unneeded = [artifact for slot, artifact in artifacts.items() if artifact and slot not in needed]
    doomed: Grouped = defaultdict(list)  # whole slots, and what dead or replaced attempts left in others
    for slot in slots.keys() - busy:
        artifact = artifacts[slot]
        kept = (MANIFEST, artifact.folder.name) if artifact and slot in needed else ()
        for file in slots[slot]:
            if (top := _top(slot, file)).name not in kept:
                doomed[top if kept else slot].append(file)
    if not dry_run:
        in_parallel(Location.remove, [artifact.slot / MANIFEST for artifact in unneeded])
        if _have_stirred(output, activity):
            in_parallel(Artifact.save, [one for one in unneeded if not (one.slot / MANIFEST).exists()])
            return None
        for place, files in doomed.items():
            _remove_slot(place, files) if place in slots else _remove(place)
        _remove_dead_drafts(output, activity)
    return sorted((place, sum(file.size for file in files)) for place, files in doomed.items())


def _files_by_folder(top: Location, depth: int) -> Grouped:
    grouped: Grouped = defaultdict(list)
    for entry in top.descendants(into=lambda name: not name.startswith(".")):
        if not entry.is_folder and len(parts := entry.location.parts_below(top) or ()) > depth:
            grouped[top / "/".join(parts[:depth])].append(entry)
    return grouped


def _slots_in_use(output: Location, keep: int, activity: Grouped) -> tuple[set[Location], set[Location]]:
    """Those whose artifacts are needed, and of them those in which a stage may be reading or writing."""
    standing, needed, busy = published.current(output), set(), set()
    models = list(filter(None, [standing, standing and rollback.previous(output, standing)]))
    for position, run in enumerate(runs_in(output)):
        files = activity.get(run.folder, [])
        at_work = not files or any(file.name.endswith(RUNNING) and _is_recent(file) for file in files)
        if at_work or position < keep or _is_unfinished(files) or any(model.is_by(run) for model in models):
            slots = set(_slots_of(run.remembering()))
            needed |= slots
            busy |= slots if at_work else set()
    return needed, busy


def _is_recent(file: Entry) -> bool:
    return time.time() - file.modified_ns / 1e9 < UNFINISHED_RUN_SECONDS


def _is_unfinished(files: list[Entry]) -> bool:
    ends = [file.modified_ns for file in files if file.name == SUMMARY or file.name.endswith(".error")]
    # A receipt newer than the end means that the run has been cleared and is under way again.
    steps = (file for file in files if file.name.endswith(".json") and file.name != SUMMARY)
    return any(file.modified_ns > max(ends, default=0) and _is_recent(file) for file in steps)


def _have_stirred(output: Location, before: Grouped) -> bool:
    def steps(grouped: Grouped) -> set[Entry]:
        return {
            file for files in grouped.values() for file in files if file.name.endswith((".json", RUNNING))
        }

    return not steps(_files_by_folder(output / "runs", depth=1)) <= steps(before)


def _top(slot: Location, file: Entry) -> Location:
    return slot / file.location.parts[len(slot.parts)]


def _remove(place: Location) -> None:
    place.remove_folder() if place.is_folder() else place.remove()


def _remove_slot(slot: Location, files: list[Entry]) -> None:
    """A new run may be writing beside the listed files, and a manifest there now is its own."""
    for top in {_top(slot, file) for file in files} - {slot / MANIFEST}:
        _remove(top)
    if not slot.children():
        slot.remove_folder()


def _remove_dead_drafts(output: Location, activity: Grouped) -> None:
    files = [*(output / "published").descendants(), *(file for own in activity.values() for file in own)]
    for file in files:
        if file.name.endswith(DRAFT_SUFFIX) and not _is_recent(file):
            file.location.remove()
    for folder, own in _files_by_folder(output / "scores", depth=2).items():
        if folder.name.startswith("draft-") and not any(map(_is_recent, own)):
            folder.remove_folder()


def _slots_of(run: Run) -> Iterator[Location]:
    yield from map(run.day_slot, run.days)
    for stage in run.stages[1:-1]:
        # What it wrote may have gone stale since, and what it reuses leaves no receipt: both count.
        for slot in (run.receipt(stage) or {}).get("artifacts", []):
            yield run.output / "artifacts" / stage / Location.of(slot).name
        try:
            yield run.slot(stage)
        except StoreRefused:
            raise
        except DacError:
            continue
