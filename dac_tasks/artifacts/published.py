"""Published models: an immutable file for each, a record for each day, and the `current` pointer."""

import dataclasses
import itertools
import shlex
from dataclasses import dataclass
from typing import Any

from dac_tasks.artifacts.files import edited_text, read_versioned
from dac_tasks.artifacts.record.log import Record, State, add_entry, now, read_log
from dac_tasks.artifacts.runs import Run, runs_in, safe_name
from dac_tasks.artifacts.store import digest_of
from dac_tasks.errors import DacError
from dac_tasks.reading.finding.days import Day
from dac_tasks.storage import Location, Named, in_parallel


@dataclass(frozen=True)
class Publication:
    day: Day  # the last of its window
    model: Location
    run_id: str
    auroc: float
    record: Record = dataclasses.field(compare=False, repr=False)

    @classmethod
    def of(cls, record: Record, output: Location) -> "Publication":
        model = output / "published" / record["model"]
        return cls(Day.from_json(record["day"]), model, record["run_id"], record["auroc"], record)

    def is_by(self, run: Run) -> bool:
        """A backfill can give one run id several folders. Release 0.1.0 recorded only the id."""
        return run.run_id == self.run_id and self.record.get("run") in (None, run.folder.name)

    @property
    def is_chosen(self) -> bool:
        """Whether a person has made it current, by an edit or a rollback."""
        return "edit" in self.record or "rollback" in self.record

    def run(self, output: Location) -> Run | None:
        if "run" in self.record:
            return Run.at(output / "runs" / self.record["run"])
        return next(filter(self.is_by, runs_in(output)), None)

    def event(self, output: Location) -> dict[str, Any]:
        """What other systems are told when it becomes current."""
        return {
            "day": self.day.name,
            "model": str(self.model),
            "output": str(output),
            "run_id": self.run_id,
            "auroc": self.auroc,
            **{name: self.record.get(name) for name in ("log_loss", "rules", "rows", "forward_auroc")},
            "rollback": "rollback" in self.record,
            "edited": "edit" in self.record,
        }


def current(output: Location) -> Publication | None:
    record = read_versioned(output / "published" / "current.json")
    return None if record is None else Publication.of(record, output)


def state(output: Location) -> State:
    log = read_log(output)
    pointer = None if log else read_versioned(output / "published" / "current.json")
    return State(pointer, pointer) if pointer else State.of(log)


def of_days(output: Location) -> list[Publication]:
    """The latest of each day, oldest day first."""
    paths = [entry.location for entry in (output / "published" / "days").children()]
    records = filter(None, in_parallel(read_versioned, (p for p in paths if p.name.endswith(".json"))))
    found = (Publication.of(record, output) for record in records)
    return sorted(found, key=lambda one: (one.day.ordinal or 0, one.record.get("entry", "")))


def newest_before(output: Location, day: Day) -> Publication | None:
    """Of those that have rules, and that nobody has rolled back from."""
    withdrawn = state(output).withdrawn
    for one in reversed(of_days(output)):
        if one.day.is_before(day) and one.record["model"] not in withdrawn and one.record.get("rules") != 0:
            return one
    return None


def baseline_for(output: Location, day: Day) -> Publication | None:
    """What a day is held against: the current model, or an earlier one if that has passed the day."""
    standing = current(output)
    if standing and day.is_before(standing.day):
        return newest_before(output, day)
    if standing and day.name == standing.day.name:
        return newest_before(output, day) or standing
    return standing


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
    output: Location, model: Location, day: Day, run_id: str, auroc: float, **facts: Any
) -> tuple[Location, Publication]:
    """Returns the published file, and what the pointer then names: this model, or the one that stays."""
    text = edited_text(model, model.read_bytes())
    copy = _place_for(output / "published" / "models", f"{safe_name(day.name)}-{digest_of(text)}", text)
    copy.write_text(text)
    record = {
        "model": f"models/{copy.name}",
        "day": day.to_json(),
        "run_id": run_id,
        "auroc": auroc,
    }
    return copy, Publication.of(add_entry(output, record | facts | {"at": now()}), output)


def _place_for(folder: Location, stem: str, text: str) -> Location:
    # Someone may have edited an earlier copy in place, and their work must not be overwritten.
    paths = (folder / f"{stem}{f'-{number}' if number else ''}.json" for number in itertools.count())
    return next(path for path in paths if not path.exists() or path.read_bytes() == text.encode())


def as_it_stands(summary: dict[str, Any], standing: Publication) -> dict[str, Any]:
    """Whether a published model is the current one, which a later run or a rollback can change."""
    day, gates = summary["day"], summary["gates"]
    if str(standing.model) == summary["model"]:
        return {"current": True, "verdict": f"Published as the current model: {gates}."}
    stays = f"The newer model of {standing.day.name} stays current."
    if "rollback" in standing.record:
        stays = (
            f"The model of {standing.day.name} stays current, as it was chosen by a rollback; "
            f"`dac rollback --to {shlex.quote(day)}` would choose this one."
        )
    elif "edit" in standing.record:
        stays = f"The edited model of {standing.day.name} stays current, until a later day's is published."
    return {"current": False, "verdict": f"Published for {day}: {gates}. {stays}"}
