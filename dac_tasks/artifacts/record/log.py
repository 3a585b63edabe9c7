"""
The log of publications, edits and rollbacks, and the pointers that follow from it.

Entries are only ever added. A writer adds one, writes the pointers, lists the log again, and repeats until
nothing has been added. So whoever writes last has seen every entry, and runs at once need no lock.
"""

import datetime
import getpass
import re
import uuid
from dataclasses import dataclass, field
from typing import Any

from dac_tasks.artifacts.files import read_versioned, write_versioned
from dac_tasks.artifacts.runs import safe_name
from dac_tasks.reading.finding.days import Day
from dac_tasks.storage import Location, in_parallel

Record = dict[str, Any]
Log = dict[str, Record]  # by the entry's name, which gives its order

_ENTRY = re.compile(r"(\d{8})-\w+\.json")
_ADOPTED = "00000000-adopted.json"  # the pointer of a folder from before the log


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def user() -> str | None:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # as in a container that runs under a number
        return None


def read_log(output: Location, known: Log | None = None) -> Log:
    folder, known = output / "published" / "log", known or {}
    names = [entry.name for entry in folder.children() if _ENTRY.fullmatch(entry.name)]
    records = in_parallel(lambda name: known.get(name) or read_versioned(folder / name), names)
    return {name: record for name, record in zip(names, records, strict=True) if record}


@dataclass
class State:
    """What the entries so far amount to."""

    standing: Record = field(default_factory=dict)  # the current model's, with its `entry`
    cause: Record = field(default_factory=dict)  # the entry by which that model became current
    # After a rollback or an edit, the newest day of that time. Only a newer one replaces the chosen model.
    held_until: Day | None = None
    withdrawn: set[str] = field(default_factory=set)  # models that someone has rolled back from

    @classmethod
    def of(cls, log: Log) -> "State":
        state = cls()
        for name in sorted(log):
            entry: Record = log[name] | {"entry": name}
            if "rollback" in entry and state.standing:
                state._roll_back(entry)
            elif "edit" in entry:
                days = [Day.from_json(one["day"]) for one in (entry, state.standing) if one]
                state.held_until = state.held_until or max(days, key=lambda day: day.ordinal or 0)
                state.withdrawn.discard(entry["model"])
                state._stand(entry)
            elif state.admits(Day.from_json(entry["day"]), entry["model"]):
                state.held_until = None
                state._stand(entry)
        return state

    def admits(self, day: Day, model: str | None = None) -> bool:
        """Whether a model of that day would become current."""
        if not self.standing:
            return True
        if self.held_until is None:
            return not day.is_before(Day.from_json(self.standing["day"]))
        if self.held_until.ordinal is None or day.ordinal is None:
            return model not in self.withdrawn
        return day.name != self.held_until.name and not day.is_before(self.held_until)

    def _roll_back(self, entry: Record) -> None:
        left, chosen = Day.from_json(self.standing["day"]), Day.from_json(entry["day"])
        newest = self.held_until or left
        if not left.is_before(chosen):
            self.withdrawn.add(self.standing["model"])
        self.withdrawn.discard(entry["model"])
        is_held = chosen.is_before(newest) or chosen.ordinal is None or "edit" in entry
        self.held_until = (chosen if newest.is_before(chosen) else newest) if is_held else None
        self._stand(entry)

    def _stand(self, entry: Record) -> None:
        if entry["model"] != self.standing.get("model"):
            self.cause = entry
        self.standing = entry


def add_entry(output: Location, record: Record) -> Record:
    """Returns what `current.json` then holds. The entry's one write decides; the pointers only follow."""
    folder, log = output / "published", read_log(output)
    if not log and (pointer := read_versioned(folder / "current.json")) and "entry" not in pointer:
        write_versioned(folder / "log" / _ADOPTED, pointer)
    # After every entry that it has seen, whatever the machines' clocks say.
    name = f"{int(max(log, default='0').partition('-')[0]) + 1:08}-{uuid.uuid4().hex[:12]}.json"
    write_versioned(folder / "log" / name, record)
    day, written = record["day"]["name"], None
    log[name] = record
    while (log := read_log(output, log) | log) != written:
        current = State.of(log).standing
        if "edit" in current and current["day"]["name"] == day:  # which a run of that day does not replace
            _point(folder / "days" / f"{safe_name(day)}.json", current)
        elif _is_its_days(record):
            last = max(at for at, one in log.items() if one["day"]["name"] == day and _is_its_days(one))
            _point(folder / "days" / f"{safe_name(day)}.json", log[last] | {"entry": last})
        standing, written = _point(folder / "current.json", current), log
    return standing


def _is_its_days(entry: Record) -> bool:
    """A rollback changes a day's own model only if it stays within that day, as when it undoes an edit."""
    return "rollback" not in entry or entry["rollback"]["from"] == entry["day"]["name"]


def _point(path: Location, entry: Record) -> Record:
    """A pointer that someone has edited stays so while its entry stands."""
    pointer = read_versioned(path)
    if pointer is None or pointer.get("entry", _ADOPTED) != entry["entry"]:
        write_versioned(path, pointer := entry)
    return pointer
