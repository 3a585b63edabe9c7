"""
Published models: an immutable file for each, a log of publications, a record for each day, and the
`current` pointer.

Entries are only ever added to the log, and the records and the pointer follow from it. A publisher writes
them, lists the log again, and repeats until nothing has been added. So whoever writes last has seen every
entry, and runs at once need no lock.
"""

import dataclasses
import itertools
import re
import uuid
from dataclasses import dataclass
from typing import Any

from dac_tasks.artifacts.files import read_versioned, write_versioned
from dac_tasks.artifacts.runs import safe_name
from dac_tasks.artifacts.store import digest_of
from dac_tasks.errors import DacError
from dac_tasks.reading.finding.days import Day
from dac_tasks.storage import Location, Named, in_parallel

Record = dict[str, Any]
_ENTRY = re.compile(r"(\d{8})-\w+\.json")
_ADOPTED = "00000000-adopted.json"  # the pointer of a folder from before the log


@dataclass(frozen=True)
class Publication:
    day: Day  # the last of its window
    model: Location
    run_id: str
    auroc: float

    @classmethod
    def of(cls, record: Record, output: Location) -> "Publication":
        model = output / "published" / record["model"]
        return cls(Day.from_json(record["day"]), model, record["run_id"], record["auroc"])


def current(output: Location) -> Publication | None:
    record = read_versioned(output / "published" / "current.json")
    return None if record is None else Publication.of(record, output)


def newest_before(output: Location, day: Day) -> Publication | None:
    paths = [entry.location for entry in (output / "published" / "days").children()]
    newest = None
    for record in filter(None, in_parallel(read_versioned, (p for p in paths if p.name.endswith(".json")))):
        found = Publication.of(record, output)
        if found.day.is_before(day) and (newest is None or newest.day.is_before(found.day)):
            newest = found
    return newest


def model_path(given: Named) -> Location:
    """A model file as it is, or the current model of an output folder."""
    path = Location.of(given)
    if not path.is_folder():
        return path
    publication = current(path)
    if publication is None:
        raise DacError(f"{path} has no published model. Name a model file, or the output folder of a run.")
    return publication.model


def publish(
    output: Location, model: Location, day: Day, run_id: str, auroc: float
) -> tuple[Location, Publication]:
    """Returns the published file, and what the pointer then names: this model, or a newer day's."""
    folder, text = output / "published", model.read_text()
    copy = _place_for(folder / "models", f"{safe_name(day.name)}-{digest_of(text)}", text)
    copy.write_text(text)
    log = _read_log(folder, {})
    if not log and (pointer := read_versioned(folder / "current.json")) and "entry" not in pointer:
        write_versioned(folder / "log" / _ADOPTED, pointer)
    # After every entry that it has seen, whatever the machines' clocks say.
    name = f"{int(max(log, default='0').partition('-')[0]) + 1:08}-{uuid.uuid4().hex[:12]}.json"
    record = {
        "model": f"models/{copy.name}",
        "day": dataclasses.asdict(day),
        "run_id": run_id,
        "auroc": auroc,
    }
    write_versioned(folder / "log" / name, record)
    while (latest := _read_log(folder, log)) != log:
        log = latest
        of_day = max(entry for entry in log if log[entry]["day"]["name"] == day.name)
        _point(folder / "days" / f"{safe_name(day.name)}.json", log, of_day)
        standing = _point(folder / "current.json", log, _current_entry(log))
    return copy, Publication.of(standing, output)


def _read_log(folder: Location, known: dict[str, Record]) -> dict[str, Record]:
    names = [entry.name for entry in (folder / "log").children() if _ENTRY.fullmatch(entry.name)]
    records = in_parallel(lambda name: known.get(name) or read_versioned(folder / "log" / name), names)
    return {name: record for name, record in zip(names, records, strict=True) if record}


def _current_entry(log: dict[str, Record]) -> str:
    """Each entry replaces the one that stands, unless its day is older."""
    standing, *later = sorted(log)
    for entry in later:
        if not Day.from_json(log[entry]["day"]).is_before(Day.from_json(log[standing]["day"])):
            standing = entry
    return standing


def _point(path: Location, log: dict[str, Record], entry: str) -> Record:
    """A pointer that someone has edited stays so while its entry stands."""
    pointer = read_versioned(path)
    if pointer is None or pointer.get("entry", _ADOPTED) != entry:
        pointer = log[entry] | {"entry": entry}
        write_versioned(path, pointer)
    return pointer


def _place_for(folder: Location, stem: str, text: str) -> Location:
    # Someone may have edited an earlier copy in place, and their work must not be overwritten.
    paths = (folder / f"{stem}{f'-{number}' if number else ''}.json" for number in itertools.count())
    return next(path for path in paths if not path.exists() or path.read_bytes() == text.encode())
