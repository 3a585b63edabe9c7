"""Every setting, declared once. DAG params, flags, estimator arguments and the reference derive from here."""

import dataclasses
import datetime
import difflib
import math
import numbers
import os
import re
import zoneinfo
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from dac_tasks.errors import DacError
from dac_tasks.storage import Location

STAGES = ("validate", "subsample", "folds", "mine", "consolidate", "weigh", "evaluate", "publish")

DIRECTIONS = {"increasing": 1, "decreasing": -1}  # the settings that name monotone columns

CURRENT = "current"  # as `from_model`: the output folder's own model
STARTING = ("from_model", "max_changes")  # the settings of a fit from a model

CUTOFF_SETTINGS = ("cutoff", "error_costs", "flag_share")  # of which one may be given

SCORECARD_RULES = 50_000  # a cap: a model file of about 10 MB
TASK_MEMORY = 1_024  # in MB

# Of scoring, which the commands and the DAG share.
CUSTOMARY_SCALE = "600,50,20"
SCALE_HELP = f"Whole points: a score, its odds, and the points that double them; {CUSTOMARY_SCALE} by custom."
REASONS_HELP = "Add so many reasons: the columns that raise a row's score most above the typical row's."
MOST_REASONS = 100  # a cap

Group = Literal["model", "reading", "pipeline"]
BOOLEAN_WORDS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Spec:
    type: type
    default: Any  # None leaves the choice to the preset or the data, as the help says
    help: str
    group: Group
    stages: tuple[str, ...] = ()  # the stages that read it: it is part of their artifacts' identity
    choices: tuple[str, ...] = ()
    minimum: float | None = None
    above: float | None = None
    maximum: float | None = None
    may_be_empty: bool = False  # empty text is a value, and does not stand for the default
    is_list: bool = False  # of comma-separated texts

    @property
    def allowed(self) -> str:
        if self.choices:
            return f"{', '.join(self.choices[:-1])} or {self.choices[-1]}"
        bounds = [
            f"{words} {bound:,}"
            for words, bound in (("at least", self.minimum), ("above", self.above), ("at most", self.maximum))
            if bound is not None
        ]
        noun = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}[self.type]
        return f"{noun}, {' and '.join(bounds)}" if bounds else noun

    def parse(self, name: str, given: Any) -> Any:
        """The value as this setting's type; flags and environment variables arrive as text."""
        if given is None or (isinstance(given, str) and not given and not self.may_be_empty):
            return self.default
        try:
            value = self._convert(given)
            if self._admits(value):
                return value
        except (KeyError, TypeError, ValueError, OverflowError):
            pass
        raise DacError(f"{name} ({flag(name)}) is {given!r}, but it must be {self.allowed}.")

    def _convert(self, given: Any) -> Any:
        if self.type is bool:
            return BOOLEAN_WORDS[str(given).lower()]
        if self.type is str:
            listed = Iterable if self.is_list else list | tuple  # a list of columns may be an array, too
            return (
                ",".join(map(str, given))
                if isinstance(given, listed) and not isinstance(given, str)
                else str(given)
            )
        if isinstance(given, bool) or not math.isfinite(float(given)):
            raise ValueError(given)
        if self.type is int and isinstance(given, numbers.Real) and given != int(float(given)):
            raise ValueError(given)
        return self.type(given)

    def _admits(self, value: Any) -> bool:
        return (
            (not self.choices or value in self.choices)
            and (self.minimum is None or value >= self.minimum)
            and (self.above is None or value > self.above)
            and (self.maximum is None or value <= self.maximum)
        )


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _setting(group: Group, stages: str, kind: type, default: Any, text: str, **limits: Any) -> Any:
    spec = Spec(kind, default, text, group, tuple(stages.split()), **limits)
    return dataclasses.field(default=default, metadata={"spec": spec})


@dataclass(frozen=True)
class Settings:
    # fmt: off
    preset: str = _setting(
        "model", "subsample mine consolidate weigh", str, "scorecard",
        "scorecard: rules with points that add up to a probability. paper: the paper's vote.",
        choices=("scorecard", "paper"))
    min_support: float = _setting(
        "model", "mine", float, 0.0002,
        "Least share of a bag's rows that a mined rule must label correctly.", above=0, maximum=1)
    min_confidence: float = _setting(
        "model", "mine", float, 0.5,
        "Least share of the rows that a mined rule matches that must have its label.", minimum=0, maximum=1)
    min_chi2: float = _setting(
        "model", "mine", float, 3.841, "Least chi-squared of a mined rule; 3.841 is p = 0.05.", minimum=0)
    bags: int | None = _setting(
        "model", "mine", int, None,
        "Samples that are mined apart; 1 mines the training rows themselves. "
        "Unset: one per 5,000 rows up to ten, and more once a bag would pass two million rows.",
        minimum=1, maximum=10_000)
    sample_ratio: float | None = _setting(
        "model", "mine", float, None,
        "Size of a bag as a share of the training rows. Unset: 1 / bags.", above=0, maximum=1)
    column_fraction: float = _setting(
        "model", "mine", float, 1.0, "Share of the columns that each bag sees.", above=0, maximum=1)
    negative_ratio: float | None = _setting(
        "model", "subsample", float, None,
        "Training rows kept of a common class per row of the rarest; 0 keeps all. "
        "Unset: 1 for paper; for scorecard 5, but no class is cut below a million rows.", minimum=0)
    coverage: bool = _setting(
        "model", "mine", bool, False, "Prune each bag's rules by database coverage.")
    merge: str = _setting(
        "model", "consolidate", str, "max",
        "How the figures of a rule found in several bags are merged.", choices=("max", "min", "product"))
    vote: str = _setting(
        "model", "consolidate", str, "max",
        "How the paper's vote combines a class's matching rules.", choices=("max", "min", "mean"))
    measure: str = _setting(
        "model", "consolidate", str, "confidence",
        "What a rule brings to the paper's vote.", choices=("confidence", "1-support"))
    max_rules: int | None = _setting(
        "model", "consolidate weigh", int, None,
        "Most rules in the model. Unset: 50,000 for scorecard, no limit for paper.", minimum=1)
    tolerance: float | None = _setting(
        "model", "weigh", float, None,
        "Held-out AUROC that a scorecard may give up to be shorter; 0 gives the most accurate one. "
        "Unset: the shortest that the held-out rows cannot tell from that.", minimum=0, maximum=0.5)
    min_rows: int | None = _setting(
        "model", "weigh", int, None,
        "Fewest training rows that a scorecard's rule may match. Unset: 20, or 1% of a smaller table's rows.",
        minimum=1)
    max_length: int | None = _setting(
        "model", "mine weigh", int, None,
        "Most conditions in a rule; a range with two ends has two. "
        "Unset: conditions on 4 columns for scorecard, no limit for paper.", minimum=1)
    increasing: str | None = _setting(
        "model", "weigh", str, None,
        "Numeric columns whose rise may never lower the score, by name or position, comma-separated.",
        is_list=True)
    decreasing: str | None = _setting(
        "model", "weigh", str, None,
        "Numeric columns whose rise may never raise the score, by name or position, comma-separated.",
        is_list=True)
    cutoff: float | None = _setting(
        "model", "consolidate weigh", float, None,
        "The score from which `prediction` is the positive class. "
        "Unset: that of `from_model`, else the likeliest class is predicted.", minimum=0, maximum=1)
    error_costs: str | None = _setting(
        "model", "consolidate weigh", str, None,
        "Choose the cutoff from what a false alarm costs and what a miss costs, as in 1,5.")
    flag_share: float | None = _setting(
        "model", "consolidate weigh", float, None,
        "Choose the cutoff so that this share of the rows is predicted positive.", above=0, maximum=1)
    from_model: str | None = _setting(
        "model", "", str, None,
        "A model to start from, whose rules then change only where that pays: a file or an output folder. "
        "In the DAG, `current` is the published model, if there is one. Unset: start afresh.")
    max_changes: int | None = _setting(
        "model", "weigh", int, None,
        "With `from_model`: the most rules that may be added, and the most that may be removed or altered. "
        "0 fits only the points. Unset: no limit.", minimum=0)
    weight_type: str | None = _setting(
        "model", "folds", str, None,
        "frequency: a weight counts rows that were seen. sampling: each row was seen once, and only the "
        "weights' ratios matter. Unset: detected.", choices=("frequency", "sampling"))
    seed: int = _setting(
        "model", "subsample folds mine weigh", int, 0,
        "Seed of the subsample, the folds and the bags.", minimum=0, maximum=2**32 - 1)

    label: str | None = _setting(
        "reading", "validate", str, None,
        "The label column, by name or by position from 0. Unset: detected.")
    positive: str | None = _setting(
        "reading", "subsample", str, None,
        "The class that `score` refers to. Unset: that of the output folder's current model; else 1, yes or "
        "true if labels are of that kind, else the rarer.")
    categorical: str | None = _setting(
        "reading", "validate", str, None,
        "Columns to read as categories, by name or position, comma-separated.", is_list=True)
    numeric: str | None = _setting(
        "reading", "validate", str, None,
        "Columns to read as numbers, by name or position, comma-separated.", is_list=True)
    ignore: str | None = _setting(
        "reading", "validate", str, None,
        "Columns to leave out, by name or position, comma-separated.", is_list=True)
    dates: str | None = _setting(
        "reading", "validate", str, None,
        "Columns to read as dates or times, by name or position, comma-separated.", is_list=True)
    group: str | None = _setting(
        "reading", "validate", str, None,
        "The column that says which rows belong together. No fold or hold-out parts them.")
    weight: str | None = _setting(
        "reading", "validate", str, None, "The column that says how many rows each row stands for.")
    order_by: str | None = _setting(
        "reading", "validate", str, None,
        "A column of dates or numbers that orders the rows, and is no feature. "
        "The model's size is then chosen, and its AUROC measured, on the latest rows.")
    missing: str | None = _setting(
        "reading", "validate", str, None,
        "The marks for a missing value beside an empty field, comma-separated; an empty text or a lone comma "
        "for none. Unset: NA, NULL, ? and the like.", may_be_empty=True, is_list=True)
    date_order: str | None = _setting(
        "reading", "validate", str, None,
        "Whether the day or the month comes first in dates like 01/02/2026. Unset: detected.",
        choices=("dmy", "mdy"))
    timezone: str | None = _setting(
        "reading", "validate", str, None,
        "The zone whose clock gives a time its hour and day, such as Europe/Rome. Unset: UTC.")
    separator: str | None = _setting(
        "reading", "validate", str, None, "The character between fields, or `tab`. Unset: detected.")
    header: bool | None = _setting(
        "reading", "validate", bool, None, "Whether a file starts with column names. Unset: detected.")
    encoding: str | None = _setting(
        "reading", "validate", str, None, "The text encoding, such as utf-8 or cp1252. Unset: detected.")
    decimal: str | None = _setting(
        "reading", "validate", str, None,
        "The decimal mark of numbers that can be read two ways, such as 1.234. Unset: detected.",
        choices=("point", "comma"))
    max_bad_share: float = _setting(
        "reading", "validate", float, 0.001,
        "Largest share of malformed rows that is set aside before the input is refused.",
        minimum=0, maximum=1)

    input: str | None = _setting(
        "pipeline", "", str, None,
        "A data file, a folder of days, or a Delta or Iceberg table: a path or a URL.")
    output: str = _setting(
        "pipeline", "", str, "dac-output", "The folder for artifacts, models and reports: a path or a URL.")
    day: str | None = _setting(
        "pipeline", "", str, None,
        "The run's day, as 2026-03-01 or day_3. Unset: the run's logical date, else the newest day.")
    day_column: str | None = _setting(
        "pipeline", "", str, None,
        "The column of dates or times that gives each row of a table, or of Parquet or ORC files, "
        "its day. Unset: the names of files and folders give the days.")
    first_day: str | None = _setting(
        "pipeline", "", str, None,
        "The date on which the data starts, as 2026-03-01; files named day_N count from it.")
    window_days: int | None = _setting(
        "pipeline", "", int, None,
        "Days to train on, ending with the run's day. Unset: 7 if the run is given a day, else all.",
        minimum=1)
    folds: int = _setting("pipeline", "folds", int, 5, "Cross-validation folds.", minimum=2, maximum=100)
    scored_folds: int | None = _setting(
        "pipeline", "weigh", int, None,
        "Folds that get a scorecard of their own, and are scored with it. "
        "Unset: all, but no more than it takes to score 400,000 rows and 20,000 of every class.", minimum=2)
    task_memory: int | None = _setting(
        "pipeline", "weigh", int, None,
        "Megabytes of rows that one task may hold in the search for a scorecard's rules. Unset: 1,024.",
        minimum=16)
    by: str | None = _setting(
        "pipeline", "evaluate", str, None,
        "Columns for each of whose values the figures are given, by name or position, comma-separated.",
        is_list=True)
    min_auroc: float = _setting(
        "pipeline", "", float, 0.0,
        "Least cross-validated AUROC for a model to be published.", minimum=0, maximum=1)
    max_auroc_drop: float | None = _setting(
        "pipeline", "", float, None,
        "Most by which a model's AUROC may lie below the current one's on the same held-out rows, for it "
        "to be published. Unset: no limit.", minimum=0, maximum=1)
    max_flips: float | None = _setting(
        "pipeline", "", float, None,
        "Largest share of the day's rows whose prediction may differ from the current model's, for a model "
        "to be published. Unset: no limit.", minimum=0, maximum=1)
    fresh_fit_days: int = _setting(
        "pipeline", "", int, 1,
        "With `from_model`: check every so many days whether a fresh fit is clearly better; 0 is never.",
        minimum=0)
    max_psi: float | None = _setting(
        "pipeline", "", float, None,
        "Most drift of any column, as its population stability index, for a day to be trained on; "
        "0.25 is usual. Unset: no limit.", minimum=0)
    drift_ignore: str | None = _setting(
        "pipeline", "", str, None,
        "Columns that may drift past `max_psi`, by name or position, comma-separated.", is_list=True)
    accept_days: str | None = _setting(
        "pipeline", "", str, None,
        "Days to train on whatever their drift, comma-separated. Later runs remember it.", is_list=True)
    exclude_days: str | None = _setting(
        "pipeline", "", str, None,
        "Days to leave out of the window, comma-separated. Later runs remember it of a refused day.",
        is_list=True)
    suite: str | None = _setting(
        "pipeline", "", str, None,
        "A Great Expectations suite (JSON file) to use. Unset: Criteo's, or one derived from the columns.")
    start_from: str | None = _setting(
        "pipeline", "", str, None,
        "Start at this stage, and reuse the artifacts of the earlier ones.", choices=STAGES)
    wait_hours: float = _setting(
        "pipeline", "", float, 24.0, "How long a scheduled run waits for its day's file.", minimum=0)
    settle_seconds: float = _setting(
        "pipeline", "", float, 60.0,
        "How long a day's files must stay unchanged to count as complete.", minimum=0)
    done_marker: str | None = _setting(
        "pipeline", "", str, None,
        "A file that a day must have to count as complete, such as _SUCCESS. Unset: none.")
    day_timezone: str | None = _setting(
        "pipeline", "", str, None,
        "The zone in which days end and logical dates are read, such as Asia/Tokyo. Unset: UTC.")
    mlflow_uri: str | None = _setting(
        "pipeline", "", str, None,
        "An MLflow tracking server that gets each run's settings, figures, report and model. Unset: none.")
    mlflow_model: str = _setting(
        "pipeline", "", str, "dac", "The name of the experiment and of the registered model in MLflow.")
    timeout_hours: float = _setting(
        "pipeline", "", float, 72.0,
        "How long one try of a task may take before it counts as hung; 0 is for ever.",
        minimum=0, maximum=8_760)
    # fmt: on

    def __post_init__(self) -> None:
        for name, spec in SPECS.items():
            object.__setattr__(self, name, spec.parse(name, getattr(self, name)))
        if self.first_day is not None:
            try:
                datetime.date.fromisoformat(self.first_day)
            except ValueError:
                raise DacError(
                    f"first_day (--first-day) is {self.first_day!r}, but it must be a date like 2026-03-01."
                ) from None
        for name in ("timezone", "day_timezone"):
            if (zone := getattr(self, name)) is not None and not is_timezone(zone):
                raise DacError(
                    f"{name} ({flag(name)}) is {zone!r}, but it must be a name like UTC or Europe/Rome."
                )
        if self.from_model and self.preset == "paper":
            raise DacError(
                "The paper preset mines its rules anew each time, so it cannot start from a model. "
                "Use --preset scorecard, or leave out --from-model."
            )
        if self.max_changes is not None and not self.from_model:
            raise DacError("--max-changes caps the changes to a model. Name that model with --from-model.")
        if len(given := [flag(name) for name in CUTOFF_SETTINGS if getattr(self, name) is not None]) > 1:
            raise DacError(f"{' and '.join(given)} each choose the cutoff. Give only one of them.")
        if self.error_costs is not None and self.costs is None:
            raise DacError(
                f"error_costs (--error-costs) is {self.error_costs!r}, but it must be two numbers above 0, "
                "like 1,5: what a false alarm costs, and what a miss costs."
            )
        if self.mlflow_uri and re.match(r"[^/]*//[^/]*@", self.mlflow_uri):  # not quoted, as plans are public
            raise DacError(
                "mlflow_uri (--mlflow-uri) holds a login, which every plan and report would show. Put it in "
                "MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD."
            )
        if self.done_marker is not None and ("/" in self.done_marker or not self.done_marker.strip(".")):
            raise DacError(
                f"done_marker (--done-marker) is {self.done_marker!r}, but it must be a name like _SUCCESS."
            )

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any]) -> "Settings":
        for name in given:
            if name not in SPECS:
                near = difflib.get_close_matches(name, SPECS, n=1)
                remedy = f"Did you mean {near[0]}?" if near else "`dac run --help` lists them."
                raise DacError(f"There is no setting named {name!r}. {remedy}")
        return cls(**given)

    def to_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def absolute(self) -> "Settings":
        """With paths that mean the same in every process."""
        given = {name: getattr(self, name) for name in ("input", "output", "suite")}
        given["from_model"] = self.start_path
        paths = {name: absolute(path) for name, path in given.items() if path}
        return self.from_mapping(self.to_json() | paths)

    def source(self) -> Location:
        if self.input is None:
            raise DacError("No input is set. Give `input` (--input), or set DAC_INPUT for the DAG.")
        return Location.of(self.input)

    def inputs(self) -> list[Location]:
        return [Location.of(path) for path in (self.input, self.suite, self.start_path) if path]

    def read_by(self, stage: str) -> dict[str, Any]:
        """Without those that are unset, so that adding a setting changes no stored artifact's key."""
        read = {name: getattr(self, name) for name, spec in SPECS.items() if stage in spec.stages}
        return {name: value for name, value in read.items() if value is not None}

    def unused_notes(self) -> list[str]:
        """Names the settings that are given, and do nothing for this preset's model."""
        is_paper = self.preset == "paper"
        names = [
            flag(name)
            for name, spec in specs_in("model").items()
            if getattr(self, name) != spec.default
            and name not in STARTING
            and set(spec.stages) <= ({"weigh"} if is_paper else {"mine", "consolidate"})
        ]
        other = "scorecard" if is_paper else "paper"
        return [
            f"The {self.preset} model does not use {', '.join(names)}. Only the {other} preset's does."
        ] * bool(names)

    @property
    def cutoff_by(self) -> str | None:
        """The setting that chooses the cutoff."""
        return next((name for name in CUTOFF_SETTINGS if getattr(self, name) is not None), None)

    @property
    def costs(self) -> tuple[float, float] | None:
        """Of a false alarm, and of a miss."""
        try:
            false_alarm, miss = map(float, (self.error_costs or "").split(","))
        except ValueError:
            return None
        return (false_alarm, miss) if false_alarm > 0 and 0 < miss < math.inf - false_alarm else None

    @property
    def start_path(self) -> str | None:
        return None if self.from_model == CURRENT else self.from_model

    @property
    def window(self) -> int | None:
        """In days; None is all that there are."""
        return self.window_days or (7 if self.day else None)

    @property
    def task_bytes(self) -> int:
        return (self.task_memory or TASK_MEMORY) * 2**20

    @property
    def length_limit(self) -> int | None:
        """Of a mined rule."""
        return self.max_length or (4 if self.preset == "scorecard" else None)


SPECS: dict[str, Spec] = {field.name: field.metadata["spec"] for field in dataclasses.fields(Settings)}


def is_near_a_setting(name: str) -> bool:
    """As a mistyped one is, or one that is written like its flag."""
    spelt = name.lower().strip("-").replace("-", "_").removeprefix("dac_")
    return bool(difflib.get_close_matches(spelt, SPECS, n=1, cutoff=0.75))


def is_timezone(name: str) -> bool:
    try:
        return name == "UTC" or bool(zoneinfo.ZoneInfo(name))
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return False


def absolute(path: str) -> str:
    return str(Location.of(path).absolute())


def from_environment() -> dict[str, Any]:
    """The settings given as DAC_MIN_SUPPORT and so on, which are the DAGs' defaults."""
    given = {name: os.environ.get(f"DAC_{name.upper()}") for name in SPECS}
    return {name: SPECS[name].parse(name, text) for name, text in given.items() if text}


def specs_in(*groups: Group) -> dict[str, Spec]:
    return {name: spec for name, spec in SPECS.items() if spec.group in groups}


ESTIMATOR_SETTINGS = (
    *specs_in("model"),
    *(
        "positive",
        "categorical",
        "numeric",
        "ignore",
        "dates",
        "missing",
        "date_order",
        "timezone",
        "order_by",
    ),
)


def as_arguments(line: str) -> str:
    """A message for an estimator's user, with `date_order` for --date-order."""
    return re.sub(
        r"(?<![^ (])--([a-z-]+)",
        lambda flag: f"`{name}`" if (name := flag[1].replace("-", "_")) in SPECS else flag[0],
        line,
    )
