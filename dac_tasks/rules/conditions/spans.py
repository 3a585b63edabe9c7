"""What a rule asks of one column: a range of numbers, the members of a set, or all but those."""

import math
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

from dac_tasks.rules.conditions.kinds import LISTED_VALUES, Condition, Members, listed_texts, members_of


class Span(NamedTuple):
    """`other` is a `not in` that is printed as the rest of a table, whose other lines name its members."""

    column: str
    kind: Literal["range", "in", "not in", "other"]
    members: Members = ()
    above: float = -math.inf
    at_most: float = math.inf

    @classmethod
    def of(cls, condition: Condition) -> "Span":
        match condition:
            case (column, "=", str(value)):
                return cls(column, "in", (value,))
            case (column, "missing", None):
                return cls.missing(column)
            case (column, "<=", float() | int() as cut):
                return cls(column, "range", at_most=float(cut))
            case (column, ">", float() | int() as cut):
                return cls(column, "range", above=float(cut))
            case (column, "in", tuple(members)):
                return cls(column, "in", members)
            case (column, "not in", tuple(members)):
                return cls(column, "not in", members)
        raise ValueError(f"{condition!r} has an unknown operator, or a value that does not fit it.")

    @classmethod
    def missing(cls, column: str) -> "Span":
        return cls(column, "in", (None,))

    @property
    def is_missing(self) -> bool:
        return self.kind == "in" and self.members == (None,)

    @property
    def is_complement(self) -> bool:
        return self.kind in ("not in", "other")

    @property
    def takes_missing(self) -> bool:
        return (self.members[-1:] == (None,)) != self.is_complement

    @property
    def is_set(self) -> bool:
        """Whether it stands for several categories, or for some and missing."""
        return self.is_complement or len(self.members) > 1

    @property
    def values(self) -> list[str]:
        """The members but missing."""
        return [value for value in self.members if value is not None]

    @property
    def cuts(self) -> list[float]:
        return [end for end in (self.above, self.at_most) if math.isfinite(end)]

    def shared_with(self, other: "Span") -> "Span | None":
        """None if no row can lie in both."""
        if "range" in (self.kind, other.kind):
            low, high = max(self.above, other.above), min(self.at_most, other.at_most)
            is_met = self.kind == other.kind and low < high
            return Span(self.column, "range", (), low, high) if is_met else None
        if self.is_complement and other.is_complement:
            return Span(self.column, "not in", members_of([*self.members, *other.members]))
        listing, testing = (other, self) if self.is_complement else (self, other)
        tested, wanted = set(testing.members), not testing.is_complement
        kept = tuple(value for value in listing.members if (value in tested) == wanted)
        return Span(self.column, "in", kept) if kept else None

    def covers(self, other: "Span") -> bool:
        both = self.shared_with(other)
        return both is not None and both.is_complement == other.is_complement and both[2:] == other[2:]

    def __str__(self) -> str:
        return self.text()

    def text(self, most: int | None = None) -> str:
        if self.kind == "other":
            return f"{self.column} is any other value"
        if self.kind == "range":
            low, high = number_text(self.above), number_text(self.at_most)
            if self.at_most < math.inf:
                return f"{low} < " * (self.above > -math.inf) + f"{self.column} <= {high}"
            return f"{self.column} > {low}" if self.above > -math.inf else f"{self.column} is any number"
        if self.is_set or self.is_missing:
            return Condition(self.column, self.kind, self.members).text(most)
        return str(Condition(self.column, "=", self.members[0]))

    def record(self) -> dict[str, Any]:
        own: dict[str, Any]
        if self.kind == "range":
            ends = {"above": self.above, "at_most": self.at_most}
            own = {name: end if math.isfinite(end) else None for name, end in ends.items()}
        elif self.kind == "other":
            own = {"other": True}
        elif self.is_set:
            own = {self.kind.replace(" ", "_"): list(self.members)}
        else:
            own = {"missing": True} if self.is_missing else {"value": self.members[0]}
        return {"column": self.column} | own


Spans = tuple[Span, ...]


def number_text(number: float) -> str:
    return str(float(number)).removesuffix(".0")


def spans_text(spans: Spans) -> str:
    """Whole, for programs."""
    return " and ".join(map(str, spans))


def spans_listed(spans: Spans, most: int | None = LISTED_VALUES) -> str:
    return " and ".join(listed_texts([span.text(most) for span in spans]))


def spans_record(spans: Spans) -> dict[str, Any]:
    return {"when": spans_text(spans), "spans": [span.record() for span in spans]}


def spans_of(when: Iterable[Condition]) -> dict[str, Span] | None:
    """By column. None if no row can meet the conditions."""
    spans: dict[str, Span] = {}
    for span in map(Span.of, when):
        both = spans[span.column].shared_with(span) if span.column in spans else span
        if both is None:
            return None
        spans[span.column] = both
    return spans
