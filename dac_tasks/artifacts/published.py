"""
Published models: an immutable file for each, a record for each day, and the `current` pointer.

Each is swapped in whole and in that order, so whatever a record or the pointer names is already there.
"""

import dataclasses
import itertools
from dataclasses import dataclass
from pathlib import Path

from dac_tasks.artifacts.files import (
    file_lock,
    read_versioned,
    remove_drafts,
    write_atomically,
    write_versioned,
)
from dac_tasks.artifacts.runs import safe_name
from dac_tasks.artifacts.store import digest_of
from dac_tasks.errors import DacError
from dac_tasks.reading.finding.days import Day


@dataclass(frozen=True)
class Publication:
    day: Day  # the last of its window
    model: Path
    run_id: str
    auroc: float


def _read(path: Path, output: Path) -> Publication:
    stored = read_versioned(path)
    model = output / "published" / stored["model"]
    return Publication(Day.from_json(stored["day"]), model, stored["run_id"], stored["auroc"])


def current(output: Path) -> Publication | None:
    pointer = output / "published" / "current.json"
    return _read(pointer, output) if pointer.exists() else None


def newest_before(output: Path, day: Day) -> Publication | None:
    newest = None
    for path in sorted((output / "published" / "days").glob("*.json")):
        record = _read(path, output)
        if record.day.is_before(day) and (newest is None or newest.day.is_before(record.day)):
            newest = record
    return newest


def model_path(path: Path) -> Path:
    """A model file as it is, or the current model of an output folder."""
    if not path.is_dir():
        return path
    publication = current(path)
    if publication is None:
        raise DacError(f"{path} has no published model. Name a model file, or the output folder of a run.")
    return publication.model


def publish(output: Path, model: Path, day: Day, run_id: str, auroc: float) -> tuple[Path, Publication]:
    """Returns the published file, and what the pointer then names: this model, or a newer day's."""
    folder, text = output / "published", model.read_text(encoding="utf-8")
    with file_lock(folder / ".lock"):
        for place in (folder, folder / "models", folder / "days"):
            remove_drafts(place)
        copy = _place_for(folder / "models", f"{safe_name(day.name)}-{digest_of(text)}", text)
        write_atomically(copy, text)
        record = {
            "model": f"models/{copy.name}",
            "day": dataclasses.asdict(day),
            "run_id": run_id,
            "auroc": auroc,
        }
        write_versioned(folder / "days" / f"{safe_name(day.name)}.json", record)
        standing = current(output)
        if standing is not None and day.is_before(standing.day):
            return copy, standing
        write_versioned(folder / "current.json", record)
    return copy, Publication(day, copy, run_id, auroc)


def _place_for(folder: Path, stem: str, text: str) -> Path:
    # Someone may have edited an earlier copy in place, and their work must not be overwritten.
    paths = (folder / f"{stem}{f'-{number}' if number else ''}.json" for number in itertools.count())
    return next(path for path in paths if not path.exists() or path.read_bytes() == text.encode())
