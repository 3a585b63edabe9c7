"""What a data set's fields mean. Training decides it once, and the model carries it to scoring."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

from dac_tasks.errors import DacError

Kind = Literal[
    "categorical",
    "numeric",
    "label",
    "ignored",
    "date",
    "timestamp",
    "time",
    "key",
    "text",
    "group",
    "weight",
    "ordering date",
    "ordering number",
]
Guess = Literal["codes", "two-way dates", "partly dates", "serial dates"]  # why a column's kind is in doubt

FORMAT_VERSION = 2  # of plans and manifests, and of how a description's values are read

# Columns that the pipeline adds to a user's rows start with this.
RESERVED_PREFIX = "_dac_"
# In labelled rows, if they are given. A date's ORDER is in seconds since 1970.
GROUP, WEIGHT, ORDER = (RESERVED_PREFIX + role for role in ("group", "weight", "order"))
ORDERING: tuple[Kind, ...] = ("ordering date", "ordering number")
ROLES: dict[Kind, str] = {"group": GROUP, "weight": WEIGHT, **dict.fromkeys(ORDERING, ORDER)}

UNIT_SECONDS = {"days": 86_400, "seconds": 1}  # of a duration
DATE_PARTS: dict[Kind, tuple[str, ...]] = {
    "date": ("weekday", "day", "month", "year"),
    "timestamp": ("hour", "weekday", "day", "month", "year"),
    "time": ("hour",),
}
NAMED_PARTS = {
    "weekday": ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"),
    "month": (
        *("January", "February", "March", "April", "May", "June"),
        *("July", "August", "September", "October", "November", "December"),
    ),
}


class DatePart(NamedTuple):
    column: str
    part: str


@dataclass(frozen=True)
class Description:
    """A *field* is a column of the input. A *feature* is what rules test: a field, or a part of a date."""

    dataset: Literal["criteo", "table"]
    fields: dict[str, Kind]  # in the order of the training file, which names a file with no header
    missing: tuple[str, ...] | None = None  # the marks for a missing value; None is the usual ones
    timezone: str | None = None  # stated if there are dates
    date_orders: dict[str, str] = field(default_factory=dict)  # by field: dmy or mdy
    optional: tuple[str, ...] = ()  # fields that the first training file lacked, and any file may
    guesses: dict[str, Guess] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # of the numeric fields that are durations
    last_years: dict[str, int] = field(default_factory=dict)  # by field, that two digits can mean; else 2068
    version: int = FORMAT_VERSION  # a model of version 1 reads values as release 0.1.0 did

    @cached_property
    def date_parts(self) -> dict[str, DatePart]:
        """By the name that rules use, such as `weekday(ordered_at)`."""
        parts = {}
        for column, kind in self.fields.items():
            for part in DATE_PARTS.get(kind, ()):
                name = f"{part}({column})"
                while name in self.fields:
                    name += "_"
                parts[name] = DatePart(column, part)
        return parts

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """Of the fields, and then of the dates' parts."""
        parts: dict[str, Kind] = {
            name: "categorical" if part in NAMED_PARTS else "numeric"
            for name, (_, part) in self.date_parts.items()
        }
        return self.fields | parts

    @property
    def label(self) -> str:
        return self.named("label")[0]

    @property
    def features(self) -> list[str]:
        return self.named("categorical", "numeric")

    @property
    def inputs(self) -> list[str]:
        return [name for name, kind in self.fields.items() if kind != "label"]

    @property
    def feature_fields(self) -> list[str]:
        """The fields that the features come from."""
        return [name for name in self.named("categorical", "numeric", *DATE_PARTS) if name in self.fields]

    @property
    def roles(self) -> list[str]:
        """The columns that labelled rows have beside the features and the label."""
        return [column for kind, column in ROLES.items() if self.named(kind)]

    @property
    def order_by(self) -> str | None:
        return next(iter(self.named(*ORDERING)), None)

    @property
    def is_ordered_by_date(self) -> bool:
        return bool(self.named("ordering date"))

    def named(self, *kinds: Kind) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def field_of(self, feature: str) -> str:
        return self.date_parts[feature].column if feature in self.date_parts else feature

    def fields_of(self, features: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(map(self.field_of, features)))

    def check_trainable(self, preset: str, source: str, weighted: bool = False) -> None:
        if preset == "paper" and not self.named("categorical"):
            raise DacError(
                f"{source} has only numeric columns, and the paper preset uses only categorical ones. "
                "Name the columns that hold categories with --categorical, or use --preset scorecard."
            )
        if preset == "paper" and (weighted or self.named("weight")):
            raise DacError(
                f"{source} has weights, and the paper preset counts every row once. "
                "Use --preset scorecard, or leave the weights out."
            )

    def to_json(self) -> dict[str, Any]:
        """Without what is unset, so that a plain table's validated days keep their key."""
        stored = dataclasses.asdict(self)
        return {name: value for name, value in stored.items() if value and name != "version"}

    @classmethod
    def from_json(cls, stored: dict[str, Any], version: int = FORMAT_VERSION) -> "Description":
        lists: Any = {name: tuple(stored[name]) for name in ("missing", "optional") if name in stored}
        return cls(**stored | lists, version=version)
