"""A run's plan, which fixes its settings and days, and the way from a plan to its artifacts."""

import dataclasses
import re
import shlex
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from dac_tasks.artifacts.files import edited_text, read_versioned, write_versioned
from dac_tasks.artifacts.store import Artifact, ArtifactDraft, digest_of, drafting
from dac_tasks.description import FORMAT_VERSION, RESERVED_PREFIX, Description
from dac_tasks.errors import DacError
from dac_tasks.reading.finding.column_days import TableDay, planned_day
from dac_tasks.reading.finding.days import Day, fingerprint, parse_day
from dac_tasks.reading.finding.parts import is_data_name
from dac_tasks.reading.finding.views import Snapshot
from dac_tasks.reading.names import find_columns
from dac_tasks.reading.typed.classes import choose_classes
from dac_tasks.runtime.resources import CRITEO_SUITE
from dac_tasks.settings import STAGES, Settings
from dac_tasks.storage import Location, Named, in_parallel

PLAN, SUMMARY, REPORT = "plan.json", "summary.json", "report.html"  # in a run's folder
DRIFT, ANNOUNCED = "drift.json", "announced"  # there too
HISTORY = "history.html"  # in the output folder
VALIDATION, METRICS = "validation.json", "metrics.json"  # in the artifacts of validate and evaluate
RUNNING = ".running"  # after a stage's name, in a run's folder


def safe_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]+", "-", text)[:80].lstrip(".")


def run_folder(output: Location, run_id: str, conf: dict[str, Any]) -> Location:
    # A backfill can give an existing run new settings, and it is then another run to us.
    return output / "runs" / f"{safe_name(run_id)}-{digest_of([run_id, sorted(conf.items())])[:8]}"


def headline(figures: dict[str, Any]) -> str:
    """A receipt or a summary in a few words."""
    counts = {name: figures.get(f"{name}s") for name in ("row", "fold", "bag", "rule")}
    shown = [
        f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items() if isinstance(count, int)
    ]
    return ", ".join(shown + ([f"AUROC {figures['auroc']:.4f}"] if "auroc" in figures else []))


def error_file(folder: Location, task: str) -> Location:
    return folder / f"{task}.error"


def ahead_marker(folder: Location, stage: str) -> Location:
    """Exists from when an earlier task's job has run the stage until the stage's own task has seen that."""
    return folder / f"{stage}.ahead"


class Origin(NamedTuple):
    """The model that a run starts from. A copy is kept under its digest, as the file may be edited later."""

    digest: str
    source: str  # where it was found
    day: Day | None  # the last that it has seen, if that is known

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Origin":
        return cls(stored["digest"], stored["source"], stored["day"] and Day.from_json(stored["day"]))

    def to_json(self) -> dict[str, Any]:
        return self._asdict() | {"day": self.day and self.day.to_json()}

    def copy_in(self, output: Location) -> Location:
        return output / "starts" / f"{self.digest}.json"


class _Checked(dict[Location, Artifact]):
    def __reduce__(self) -> tuple[Any, ...]:
        return _Checked, ()  # a task needs no manifests


@dataclass(frozen=True)
class Run:
    folder: Location
    run_id: str
    planned: str
    settings: Settings
    days: tuple[Day, ...]
    description: Description
    notes: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()  # days of the window
    kept_positive: str | None = None  # the class that the output folder's model scores
    origin: Origin | None = None
    is_evaluated: bool = True  # else it is never saved, and its stages make only the model of all rows
    checked: _Checked | None = dataclasses.field(default=None, compare=False, repr=False)

    @classmethod
    def load(cls, folder: Location) -> "Run":
        if (run := cls.at(folder)) is None:
            raise DacError(f"{folder / PLAN} does not exist. Clear the run's first task, or start a new run.")
        return run

    @classmethod
    def at(cls, folder: Location) -> "Run | None":
        if (stored := read_versioned(folder / PLAN)) is None:
            return None
        return cls(
            folder,
            stored["run_id"],
            stored["planned"],
            Settings.from_mapping(stored["settings"]),
            tuple(map(planned_day, stored["days"])),
            Description.from_json(stored["description"]),
            tuple(stored["notes"]),
            tuple(stored.get("left_out", ())),
            stored.get("kept_positive"),
            Origin.from_json(stored["origin"]) if stored.get("origin") else None,
        )

    def save(self) -> None:
        stored = {
            "run_id": self.run_id,
            "planned": self.planned,
            "settings": self.settings.to_json(),
            "days": list(map(dataclasses.asdict, self.days)),
            "description": self.description.to_json(),
            "notes": self.notes,
            "left_out": self.left_out,
            "kept_positive": self.kept_positive,
            "origin": self.origin and self.origin.to_json(),
        }
        write_versioned(self.folder / PLAN, stored, FORMAT_VERSION)

    def remembering(self) -> "Run":
        """For one task, which then checks each artifact once, and keeps to it if another run replaces it."""
        return dataclasses.replace(self, checked=_Checked())

    @property
    def output(self) -> Location:
        return self.folder.parent.parent

    def locations(self) -> list[Location]:
        """One in each store that its stages may use."""
        return [self.output, *self.settings.inputs(), *self.day.places()]

    @property
    def day(self) -> Day:
        return self.days[-1]

    @property
    def snapshot(self) -> Snapshot | None:
        return self.day.snapshot if isinstance(self.day, TableDay) else None

    @property
    def window_length(self) -> int:
        """The window's length in days, with any gaps."""
        ordinals = [day.ordinal or 0 for day in (*self.days, *(parse_day(n, None) for n in self.left_out))]
        return max(ordinals) - min(ordinals) + 1

    @property
    def source(self) -> str:
        """The window, for messages."""
        if len(self.days) == 1:
            return self.day.title
        return f"{self.settings.input} ({self.days[0].name} to {self.day.name})"

    @property
    def stages(self) -> list[str]:
        if self.settings.preset == "paper":
            return [stage for stage in STAGES if stage != "weigh"]
        return [stage for stage in STAGES if self.is_evaluated or stage not in ("mine", "consolidate")]

    @property
    def fold_models(self) -> int:
        """How many folds may get a model that has not seen them."""
        return self.settings.folds if self.is_evaluated else 0

    @property
    def model_stage(self) -> str:
        return "weigh" if "weigh" in self.stages else "consolidate"

    @property
    def seen_days(self) -> int | None:
        """How many of the window's first days the starting model has seen, if its day tells."""
        last = self.origin and self.origin.day
        return (
            sum(not last.is_before(day) for day in self.days) if last and last.is_before(self.day) else None
        )

    @property
    def checks_fresh_fit(self) -> bool:
        """By the calendar, so that it does not depend on which runs came before."""
        every = self.settings.fresh_fit_days
        return bool(self.origin and every and (self.day.ordinal or 0) % every == 0)

    @property
    def segments(self) -> dict[str, str]:
        """Each column of the setting `by`, with the column of the validated rows that holds it."""
        kinds = self.description.kinds
        names = find_columns(
            self.settings.by, "by", list(kinds), self.source, width=len(self.description.fields)
        )
        is_typed = {*self.description.features, self.description.label}.__contains__
        return {
            name: name if is_typed(name) else f"{RESERVED_PREFIX}by_{list(kinds).index(name)}"
            for name in names
        }

    @property
    def stored_segments(self) -> dict[str, str]:
        """Those that are stored for that alone."""
        return (
            {name: column for name, column in self.segments.items() if name != column}
            if self.settings.by
            else {}
        )

    def reuses(self, stage: str) -> bool:
        return STAGES.index(stage) < STAGES.index(self.settings.start_from or STAGES[0])

    def day_identity(self) -> dict[str, Any]:
        settings = self.settings.read_by("validate")
        settings |= {"by": sorted(self.stored_segments)} if self.stored_segments else {}
        return {"stage": "validate", "settings": settings, "description": self.description.to_json()}

    def day_slot(self, day: Day) -> Location:
        key = digest_of([self.day_identity(), day.key, self.settings.suite])
        return self.output / "artifacts" / "validate" / f"{safe_name(Location.of(day.paths[0]).name)}-{key}"

    def validated(self, day: Day) -> Artifact:
        return self._once(self.day_slot(day), lambda: self._validated(day))

    def _validated(self, day: Day) -> Artifact:
        artifact = self._whole("validate", self.day_slot(day), f"{day.name} has not been validated")
        if not artifact.facts["passed"]:
            raise self.rerun_needed("validate", f"{day.name} failed validation; see {artifact.folder}")
        # Logs are often deleted once they are validated, and the artifact then stands for them.
        if day.has_files():
            entries = day.entries_in(self.settings.source(), self.settings.first_day)
            own = set(day.paths)
            if day.paths != tuple(str(e) for e in entries if is_data_name(e.name) or str(e) in own):
                raise DacError(
                    f"{self.settings.input} has gained or lost files of {day.name} since this run began. "
                    f"Clear the whole run, or use `{self._rerun_command('validate')}`."
                )
            if artifact.manifest["source"] != fingerprint(day.parts()):
                raise self.rerun_needed("validate", f"{day.title} has changed since it was validated")
        if self.suite_digest() not in (None, artifact.manifest["suite"]):
            raise self.rerun_needed("validate", f"The suite has changed since {day.name} was validated")
        return artifact

    def validated_key(self) -> str:
        return digest_of([artifact.digest for artifact in self.artifacts("validate")])

    def suite_digest(self) -> str | None:
        """None if the suite follows from the columns, or its file is gone."""
        path = self.settings.suite or (CRITEO_SUITE if self.description.dataset == "criteo" else None)
        if not path or not (file := Location.of(path)).exists():
            return None
        return digest_of(re.sub(r"\r\n?", "\n", edited_text(file, file.read_bytes())))  # as 0.1.0 read lines

    def identity(self, stage: str) -> dict[str, Any]:
        """The settings that the stage reads and its input's digest, which covers all that came before."""
        before = self.stages[self.stages.index(stage) - 1]
        digests = [artifact.digest for artifact in self.artifacts(before)]
        settings = self.settings.read_by(stage)
        if stage == "subsample" and self.kept_positive and self.classes() != self.classes(guessed=True):
            settings["positive"] = self.kept_positive  # only then, so that equal artifacts keep one key
        if stage == "weigh" and self.origin:
            settings["from_model"] = [self.origin.digest, self.seen_days, self.checks_fresh_fit]
        return {"stage": stage, "settings": settings, "inputs": digests}

    def classes(self, days: Sequence[Artifact] = (), guessed: bool = False) -> tuple[tuple[str, ...], str]:
        """Of the window or of other validated `days`, and the positive one."""
        counts, weights = Counter[str](), Counter[str]()
        for day in days or self.artifacts("validate"):
            counts.update(day.facts["classes"])
            weights.update(day.facts.get("weights"))
        classes, positive = choose_classes(counts, self.settings, self.source, weights or None)
        return classes, self.kept_positive if self.kept_positive in classes and not guessed else positive

    def slot(self, stage: str) -> Location:
        return self.output / "artifacts" / stage / digest_of(self.identity(stage))

    def artifact(self, stage: str) -> Artifact:
        absent = f"The {stage} artifact is stale or missing for these settings and days"
        slot = self.slot(stage)
        return self._once(slot, lambda: self._whole(stage, slot, absent))

    def artifacts(self, stage: str) -> list[Artifact]:
        return list(map(self.validated, self.days)) if stage == "validate" else [self.artifact(stage)]

    def drafting(self, stage: str) -> AbstractContextManager[ArtifactDraft]:
        return drafting(self.slot(stage), self.identity(stage))

    def _once(self, slot: Location, check: Callable[[], Artifact]) -> Artifact:
        checked = {} if self.checked is None else self.checked
        if slot not in checked:
            checked[slot] = check()
        return checked[slot]

    def _whole(self, stage: str, slot: Location, absent: str) -> Artifact:
        artifact = Artifact.at(slot)
        if artifact is None:
            raise self.rerun_needed(stage, absent)
        if damaged := artifact.damaged_file():
            raise self.rerun_needed(stage, f"{damaged} is missing or damaged")
        return artifact

    def receipt(self, stage: str) -> dict[str, Any] | None:
        """What the stage did in this run, if it has succeeded."""
        return read_versioned(self.folder / f"{stage}.json")

    @contextmanager
    def running(self, stage: str) -> Iterator[None]:
        """Tells pruning to leave this run's slots alone."""
        marker = self.folder / f"{stage}{RUNNING}"
        marker.write_bytes(b"")
        try:
            yield
        finally:
            marker.remove()

    def leave_receipt(self, stage: str, receipt: dict[str, Any]) -> None:
        write_versioned(self.folder / f"{stage}.json", receipt)

    def progress(self, stage: str) -> str:
        """The last thing that the stage has said of how far it has come."""
        try:
            return (self.folder / f"{stage}.progress").read_text()
        except FileNotFoundError:
            return ""

    def leave_progress(self, stage: str, text: str) -> None:
        (self.folder / f"{stage}.progress").write_text(text)

    def and_others_on_its_days(self) -> Iterator["Run"]:
        """This one, and then the newest first."""
        yield self
        yield from (
            run for run in runs_in(self.output) if run.days == self.days and run.folder != self.folder
        )

    def summary(self) -> dict[str, Any] | None:
        return read_versioned(self.folder / SUMMARY)

    def rerun_needed(self, stage: str, cause: str) -> DacError:
        return DacError(
            f"{cause}. Run the {stage} stage: clear its task, or use `{self._rerun_command(stage)}` "
            "with any settings that you are changing."
        )

    def _rerun_command(self, stage: str) -> str:
        return shlex.join(["dac", "rerun", stage, "--day", self.day.name, "--output", str(self.output)])


def runs_in(output: Named) -> Iterator[Run]:
    """Newest first."""
    folders = [entry.location for entry in (Location.of(output) / "runs").children() if entry.is_folder]
    runs = filter(None, in_parallel(Run.at, folders))
    return iter(sorted(runs, key=lambda run: run.planned, reverse=True))
