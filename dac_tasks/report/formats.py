"""How figures are written in the report: the templates' filters."""

import datetime
import json
import math
from collections.abc import Callable, Sequence
from typing import Any

from dac_tasks.rules.conditions.kinds import LISTED_VALUES, Condition, listed_texts, members_text
from dac_tasks.rules.conditions.spans import Span, number_text, spans_listed

ABSENT = "–"
MINUS = "−"
BAND_VALUES = 4  # a cap on the values that label a bar or a cell
LONGEST_TEXT = 160  # a cap, where the whole text stands elsewhere
SHIFT = 0.25  # by custom, the PSI of a real shift


def number(value: int | None) -> str:
    return ABSENT if value is None else f"{value:,}"


def counted(value: int, noun: str) -> str:
    return f"{value:,} {noun}{'' if value == 1 else 's'}"


def figure(value: float | None) -> str:
    return ABSENT if value is None else f"{value:.4f}"


def index(value: float) -> str:
    """A PSI."""
    return f"{value:.3f}"


def shifted(columns: Sequence[dict[str, Any]]) -> list[str]:
    """The names of those that have really moved."""
    return [column["column"] for column in columns if column["psi"] > max(SHIFT, column["chance"])]


def signed(value: float | None) -> str:
    return ABSENT if value is None else f"{value:+.3f}".replace("-", MINUS)


def points(value: float, scale: object) -> str:
    """Of an effect; whole on a scale."""
    return format(value, "+z.0f" if scale else "+z.2f").replace("-", MINUS)


def rows(value: float | None) -> str:
    return ABSENT if value is None else f"{value:,.0f}"


def percent(share: float | None) -> str:
    if share is None:
        return ABSENT
    return "<0.1%" if 0 < share < 0.001 else f"{share:.1%}"


def ratio(value: float | None) -> str:
    return ABSENT if value is None else f"{value:.2f}"


def slice_flaws(record: dict[str, Any]) -> str:
    return ", ".join("ranks worse" if flaw == "worse" else f"scores {flaw}" for flaw in record["flaws"])


def shortened(text: str) -> str:
    return text if len(text) <= LONGEST_TEXT else f"{text[:LONGEST_TEXT]}… (shortened)"


def interval(ends: Sequence[float] | None) -> str:
    """An earlier release's interval can reach past what an AUROC can be."""
    return f"{max(ends[0], 0):.4f} to {min(ends[1], 1):.4f}" if ends else ABSENT


def duration(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def changed(counts: dict[str, int], minus: str = MINUS) -> str:
    """Rules gained, lost and, if any, altered."""
    altered = f" ~{counts['altered']:,}" if counts.get("altered") else ""
    return f"+{counts['gained']:,} {minus}{counts['lost']:,}{altered}"


def band(span: Span) -> str:
    """A span without its column, where there is little room."""
    if span.kind == "range":
        low, high = number_text(span.above), number_text(span.at_most)
        if span.above == -math.inf:
            return "any" if span.at_most == math.inf else f"≤ {high}"
        return f"> {low}" if span.at_most == math.inf else f"{low} to {high}"
    if span.is_complement or span.is_missing:
        return "(missing)" if span.is_missing else "(other)"
    return members_text(span.members, BAND_VALUES) if span.is_set else span.values[0]


def conditions(when: Sequence[Condition]) -> list[str]:
    return listed_texts([condition.text(LISTED_VALUES) for condition in when])


def moment(iso: str) -> str:
    return datetime.datetime.fromisoformat(iso).strftime("%Y-%m-%d %H:%M %Z").strip()


def plain(value: Any) -> str:
    """A setting, or what a check observed: any JSON value."""
    if value is None:
        return ABSENT
    if isinstance(value, float):
        return f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


FILTERS: dict[str, Callable[..., Any]] = {
    "number": number,
    "counted": counted,
    "figure": figure,
    "index": index,
    "shifted": shifted,
    "signed": signed,
    "points": points,
    "rows": rows,
    "where": spans_listed,
    "band": band,
    "conditions": conditions,
    "changed": changed,
    "percent": percent,
    "interval": interval,
    "ratio": ratio,
    "slice_flaws": slice_flaws,
    "shortened": shortened,
    "duration": duration,
    "moment": moment,
    "plain": plain,
}
