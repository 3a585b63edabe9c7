"""A run's plan, which fixes its settings and days, and the way from a plan to its artifacts."""

import dataclasses
import re
import shlex
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dac_tasks.artifacts.files import file_lock, read_versioned, write_atomically, write_versioned
from dac_tasks.artifacts.store import Artifact, Draft, digest_of, drafting
from dac_tasks.description import FORMAT_VERSION, Description
from dac_tasks.errors import DacError
from dac_tasks.reading.finding.days import Day
from dac_tasks.reading.finding.parts import is_data_name
from dac_tasks.resources import CRITEO_SUITE
from dac_tasks.settings import STAGES, Settings

PLAN, SUMMARY, REPORT = "plan.json", "summary.json", "report.html"  # in a run's folder
VALIDATION, METRICS = "validation.json", "metrics.json"  # in the artifacts of validate and evaluate


def safe_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]+", "-", text)[:80].lstrip(".")


def run_folder(output: Path, run_id: str, conf: dict[str, Any]) -> Path:
    # A backfill can give an existing run new settings, and it is then another run to us.
    return output / "runs" / f"{safe_name(run_id)}-{digest_of([run_id, sorted(conf.items())])[:8]}"


def headline(figures: dict[str, Any]) -> str:
    """A receipt or a summary in a few words."""
    counts = {name: figures.get(f"{name}s") for name in ("row", "fold", "bag", "rule")}
    shown = [
        f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items() if isinstance(count, int)
    ]
    return ", ".join(shown + ([f"AUROC {figures['auroc']:.4f}"] if "auroc" in figures else []))


def error_file(folder: Path, task: str) -> Path:
    return folder / f"{task}.error"


def planning_lock(output: Path) -> AbstractContextManager:
    """Held to add a run and to prune, so that pruning sees every run that may need an artifact."""
    return file_lock(output / "runs" / ".lock")


@dataclass(frozen=True)
class Run:
    folder: Path
    run_id: str
    planned: str
    settings: Settings
    days: tuple[Day, ...]
    description: Description
    notes: tuple[str, ...] = ()

    @classmethod
    def load(cls, folder: Path) -> "Run":
        if not (folder / PLAN).is_file():
            raise DacError(f"{folder / PLAN} does not exist. Clear the run's first task, or start a new run.")
        stored = read_versioned(folder / PLAN)
        return cls(
            folder,
            stored["run_id"],
            stored["planned"],
            Settings.from_mapping(stored["settings"]),
            tuple(map(Day.from_json, stored["days"])),
            Description.from_json(stored["description"]),
            tuple(stored["notes"]),
        )

    def save(self) -> None:
        stored = dataclasses.asdict(self) | {"description": self.description.to_json()}
        del stored["folder"]
        with planning_lock(self.output):
            write_versioned(self.folder / PLAN, stored, FORMAT_VERSION)

    @property
    def output(self) -> Path:
        return self.folder.parents[1]

    @property
    def day(self) -> Day:
        return self.days[-1]

    @property
    def span(self) -> int:
        """The window's length in days, with any gaps."""
        return (self.day.ordinal or 0) - (self.days[0].ordinal or 0) + 1

    @property
    def source(self) -> str:
        """The window, for messages."""
        if len(self.days) == 1:
            return self.day.paths[0]
        return f"{self.settings.input} ({self.days[0].name} to {self.day.name})"

    @property
    def stages(self) -> list[str]:
        return [stage for stage in STAGES if stage != "weigh" or self.settings.preset == "scorecard"]

    @property
    def model_stage(self) -> str:
        return "weigh" if "weigh" in self.stages else "consolidate"

    def reuses(self, stage: str) -> bool:
        return STAGES.index(stage) < STAGES.index(self.settings.start_from or STAGES[0])

    def day_identity(self) -> dict[str, Any]:
        settings = self.settings.read_by("validate")
        return {"stage": "validate", "settings": settings, "description": self.description.to_json()}

    def day_slot(self, day: Day) -> Path:
        key = digest_of([self.day_identity(), day.paths, self.settings.suite])
        return self.output / "artifacts" / "validate" / f"{safe_name(Path(day.paths[0]).name)}-{key}"

    def validated(self, day: Day) -> Artifact:
        artifact = self._whole("validate", self.day_slot(day), f"{day.name} has not been validated")
        if not artifact.facts["passed"]:
            raise self._rerun("validate", f"{day.name} failed validation; see {artifact.folder}")
        # Logs are often deleted once they are validated, and the artifact then stands for them.
        if day.has_files():
            entries = day.entries_in(self.settings.source(), self.settings.first_day)
            if day.paths != tuple(
                str(entry) for entry in entries if is_data_name(entry.name) or str(entry) in day.paths
            ):
                raise DacError(
                    f"{self.settings.input} has gained or lost files of {day.name} since this run began. "
                    f"Clear the whole run, or use `{self._rerun_command('validate')}`."
                )
            if artifact.manifest["source"] != day.fingerprint():
                raise self._rerun("validate", f"{day.paths[0]} has changed since it was validated")
        if self.suite_digest() not in (None, artifact.manifest["suite"]):
            raise self._rerun("validate", f"The suite has changed since {day.name} was validated")
        return artifact

    def suite_digest(self) -> str | None:
        """None if the suite follows from the columns, or its file is gone."""
        path = self.settings.suite or (CRITEO_SUITE if self.description.dataset == "criteo" else None)
        return digest_of(Path(path).read_text("utf-8")) if path and Path(path).is_file() else None

    def identity(self, stage: str) -> dict[str, Any]:
        """The settings that the stage reads and its input's digest, which covers all that came before."""
        before = self.stages[self.stages.index(stage) - 1]
        digests = [artifact.digest for artifact in self.artifacts(before)]
        return {"stage": stage, "settings": self.settings.read_by(stage), "inputs": digests}

    def slot(self, stage: str) -> Path:
        return self.output / "artifacts" / stage / digest_of(self.identity(stage))

    def artifact(self, stage: str) -> Artifact:
        absent = f"The {stage} artifact is stale or missing for these settings and days"
        return self._whole(stage, self.slot(stage), absent)

    def artifacts(self, stage: str) -> list[Artifact]:
        return list(map(self.validated, self.days)) if stage == "validate" else [self.artifact(stage)]

    def drafting(self, stage: str) -> AbstractContextManager[Draft]:
        return drafting(self.slot(stage), self.identity(stage))

    def _whole(self, stage: str, slot: Path, absent: str) -> Artifact:
        artifact = Artifact.at(slot)
        if artifact is None:
            raise self._rerun(stage, absent)
        if damaged := artifact.damaged_file():
            raise self._rerun(stage, f"{damaged} is missing or damaged")
        return artifact

    def receipt(self, stage: str) -> dict[str, Any] | None:
        """What the stage did in this run, if it has succeeded."""
        path = self.folder / f"{stage}.json"
        return read_versioned(path) if path.exists() else None

    def leave_receipt(self, stage: str, receipt: dict[str, Any]) -> None:
        write_versioned(self.folder / f"{stage}.json", receipt)

    def progress(self, stage: str) -> str:
        """The last thing that the stage has said of how far it has come."""
        try:
            return (self.folder / f"{stage}.progress").read_text("utf-8")
        except FileNotFoundError:
            return ""

    def leave_progress(self, stage: str, text: str) -> None:
        write_atomically(self.folder / f"{stage}.progress", text)

    def summary(self) -> dict[str, Any] | None:
        return read_versioned(self.folder / SUMMARY) if (self.folder / SUMMARY).exists() else None

    def _rerun(self, stage: str, cause: str) -> DacError:
        return DacError(
            f"{cause}. Run the {stage} stage: clear its task, or use `{self._rerun_command(stage)}` "
            "with any settings that you are changing."
        )

    def _rerun_command(self, stage: str) -> str:
        return shlex.join(["dac", "rerun", stage, "--day", self.day.name, "--output", str(self.output)])


def runs_in(output: Path) -> Iterator[Run]:
    """Newest first."""
    runs = [Run.load(plan.parent) for plan in (output / "runs").glob(f"*/{PLAN}")]
    return iter(sorted(runs, key=lambda run: run.planned, reverse=True))
