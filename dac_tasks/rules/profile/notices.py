"""Names the columns whose values are no longer like those of training. Rows become counts, which add up."""

import math
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.rules.encoding import compact, positions_in
from dac_tasks.rules.model import ColumnProfile, Model
from dac_tasks.rules.profile.spellings import Spellings, has_stops
from dac_tasks.rules.units import weights_of

EXAMINED_ROWS = 1_000  # a cap, for each batch
LEAST_ROWS = 4  # derived: fewer cannot pass LEAST_SURPRISE
SHOWN_STRANGERS = 3  # a cap
FAR_YEARS = 25  # a cap: a date so far from those of training has rather been misread than aged
# Tuned to stay quiet on parts of the public tables' training rows, and from one Criteo day to the next.
LEAST_SURPRISE, LEAST_EXPECTED = 12.0, 0.02  # chance exceeds a surprise of s less often than exp(-s)
MISSING_RISE, UNKNOWN_RISE = 0.25, 0.15
CLOSED_SHARE, LONG_TAIL = 0.9, 0.2  # of the common values, and of the novel ones
LEAST_NUMBERS, FAR_FACTOR, NEAR_FACTOR = 20, 8.0, 1.5

_COUNTS = SEEN, ROWS, MISSING, COMMON, UNKNOWN, NONZERO, OUTSIDE, FAR_BELOW, BELOW, ABOVE, FAR_ABOVE = range(
    11
)


@dataclass(frozen=True)
class Seen:
    """What some rows have shown. It adds up, also with 0."""

    counts: np.ndarray  # a line for each column. But for SEEN, each is an estimate for all the rows.
    strangers: dict[str, tuple[int, tuple[str, ...]]]  # by column: the rows that hold one, and examples

    def __add__(self, other: "Seen | int") -> "Seen":
        if not isinstance(other, Seen):
            return self
        strangers = dict(self.strangers)
        for name, (rows, values) in other.strangers.items():
            before, known = strangers.get(name, (0, ()))
            strangers[name] = before + rows, tuple(dict.fromkeys([*known, *values]))[:SHOWN_STRANGERS]
        return Seen(self.counts + other.counts, strangers)

    __radd__ = __add__


class Notices:
    def __init__(self, model: Model, spellings: dict[str, Spellings]) -> None:
        self._description, self._spellings = model.description, spellings
        # A new month is no news, so one part of a date stands for it, and only for its being missing.
        used = {model.description.field_of(name): name for name in model.columns if name in model.profile}
        self._profile = {name: model.profile[name] for name in used.values()}
        self._closed = {name for name in spellings if _has_few_words(model.profile[name])}
        years = (name for name, (_, part) in model.description.date_parts.items() if part == "year")
        self._years = {name: model.profile[name].magnitudes for name in years if name in model.profile}

    def counts(self, rows: pa.Table) -> Seen:
        found = {name: self._strangers(name, rows[name]) for name in rows.column_names}
        strangers = {name: (own.total(), (*own,)[:SHOWN_STRANGERS]) for name, own in found.items() if own}
        return Seen(self._sampled_counts(rows), strangers)

    def is_stranger(self, name: str, value: str | float) -> bool:
        """Whether this one value, respelt, is worth a notice. An unknown id is not: ids come and go."""
        if not isinstance(value, str):
            low, _, high = self._years.get(name) or (-math.inf, 0, math.inf)
            return not low - FAR_YEARS <= value <= high + FAR_YEARS
        if name not in self._spellings or not (name in self._closed or value.endswith(".")):
            return False
        known = self._spellings[name].values
        return value not in known and (name in self._closed or value[:-1] in known)

    def _strangers(self, name: str, column: pa.ChunkedArray) -> Counter[str]:
        found: Counter[str] = Counter()
        if name in self._spellings:
            column = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
            if name not in self._closed and not any(has_stops(one.dictionary) for one in column.chunks):
                return found
            chunks = [
                chunk
                for chunk in self._spellings[name].respelt(column).chunks
                if any(self.is_stranger(name, value) for value in self._suspects(name, chunk.dictionary))
            ]
        else:
            chunks = column.chunks if name in self._years else []
        for values, rows in (chunk.drop_null().value_counts().flatten() for chunk in chunks):
            for value, count in zip(values.to_pylist(), rows.to_pylist(), strict=True):
                if self.is_stranger(name, value):
                    found[value if isinstance(value, str) else f"{value:.0f}"] += count
        return found

    def _suspects(self, name: str, values: pa.Array) -> list[str]:
        return (values if name in self._closed else values.filter(pc.ends_with(values, "."))).to_pylist()

    def _sampled_counts(self, rows: pa.Table) -> np.ndarray:
        counts = np.zeros((len(self._profile), len(_COUNTS)))
        if not self._profile or not rows.num_rows:
            return counts
        few = rows.select(list(self._profile))
        draw, seen = np.random.default_rng(0), float(min(rows.num_rows, EXAMINED_ROWS))
        if (weights := weights_of(rows)) is not None and weights.any():  # as the profile counts them
            few = compact(few.take(draw.choice(rows.num_rows, EXAMINED_ROWS, p=weights / weights.sum())))
            seen = min(seen, weights.sum() ** 2 / (weights**2).sum())
        elif rows.num_rows > EXAMINED_ROWS:
            few = compact(few.take(np.sort(draw.choice(rows.num_rows, EXAMINED_ROWS, replace=False))))
        for line, (name, profile) in zip(counts, self._profile.items(), strict=True):
            line[ROWS], line[MISSING] = few.num_rows, few[name].null_count
            if name in self._spellings:
                column = self._spellings[name].respelt(few[name])
                common, known = pa.array(profile.common, pa.string()), self._spellings[name].known
                line[COMMON] = (positions_in(column, common, unknown=-1, missing=-1) >= 0).sum()
                line[UNKNOWN] = (positions_in(column, known, unknown=-1, missing=0) < 0).sum()
            elif profile.magnitudes and self._description.fields.get(name) == "numeric":
                line[NONZERO:] = _scale_counts(np.abs(few[name].to_numpy()), *profile.magnitudes)
        counts *= rows.num_rows / few.num_rows
        counts[:, SEEN] = seen
        return counts

    def of(self, seen: Seen) -> list[str]:
        changes = {
            self._description.field_of(name): _missing(line, one)
            or _unknown(line, one)
            or _rescaled(line, one)
            for line, (name, one) in zip(seen.counts, self._profile.items(), strict=True)
            if line[SEEN] >= LEAST_ROWS
        }
        for name, (rows, values) in seen.strangers.items():
            field, held = self._description.field_of(name), f"in {rows:,} row{'s' * (rows != 1)}"
            examples = ", ".join(repr(value[:40]) for value in values)
            changes[field] = changes.get(field) or (
                f"holds dates far from those of training {held}, as of the year {values[0]}. Check that "
                "they are meant: two digits for a year, or a number for a date, can be misread."
                if name in self._years
                else f"holds a value that training never saw {held}: {examples}. It is scored as unknown, "
                "so check its spelling."
            )
        return [f"The column {name} {change}" for name, change in changes.items() if change]


def _has_few_words(profile: ColumnProfile) -> bool:
    """Hashes are ids, which come and go however few they are."""
    return profile.lists_all and not all(re.fullmatch("[0-9a-fA-F-]{8,}", value) for value in profile.common)


def _scale_counts(sizes: np.ndarray, low: float, median: float, high: float) -> list[int]:
    sizes = sizes[sizes > 0]
    below = (sizes < median / factor for factor in (FAR_FACTOR, NEAR_FACTOR))
    above = (sizes > median * factor for factor in (NEAR_FACTOR, FAR_FACTOR))
    return [len(sizes), *(int(mask.sum()) for mask in ((sizes < low) | (sizes > high), *below, *above))]


def _is_surprising(share: float, expected: float, rows: float) -> bool:
    """By the bound of Chernoff (1952) on a binomial share."""
    share, expected = min(max(share, 0), 1), min(max(expected, LEAST_EXPECTED / 10), 1 - LEAST_EXPECTED)
    sides = ((share, expected), (1 - share, 1 - expected))
    return bool(rows * sum(own * math.log(own / usual) for own, usual in sides if own) > LEAST_SURPRISE)


def _missing(line: np.ndarray, profile: ColumnProfile) -> str | None:
    share = line[MISSING] / line[ROWS]
    has_risen = share > profile.missing + MISSING_RISE or (math.isclose(share, 1) and profile.missing < 0.95)
    if not has_risen or not _is_surprising(1 - share, 1 - profile.missing, line[SEEN]):
        return None
    return (
        f"is missing in {share:.0%} of the rows, against {profile.missing:.0%} in training. Check its source."
    )


def _unknown(line: np.ndarray, profile: ColumnProfile) -> str | None:
    present, expected = line[ROWS] - line[MISSING], sum(profile.common.values())
    if not line[UNKNOWN] or line[UNKNOWN] < (profile.novel + UNKNOWN_RISE) * present:
        return None
    share = line[COMMON] / present
    if expected >= CLOSED_SHARE:
        has_fallen = share < expected - UNKNOWN_RISE
    elif profile.novel < LONG_TAIL:
        has_fallen = share < expected / 4
    else:  # ids come and go, and only the loss of a heavy head tells
        has_fallen = expected > LONG_TAIL and share < expected / 20
    if not has_fallen or not _is_surprising(share, expected, line[SEEN] * present / line[ROWS]):
        return None
    examples = ", ".join(repr(value[:40]) for value in list(profile.common)[:3])
    return (
        f"holds values that the model does not know in {line[UNKNOWN] / present:.0%} of the rows "
        f"that have one. Check that it is written as in training, which had {examples}."
    )


def _rescaled(line: np.ndarray, profile: ColumnProfile) -> str | None:
    """Most numbers are far from the usual size, or outside the usual range and not just past its end."""
    if line[NONZERO] * line[SEEN] < LEAST_NUMBERS * line[ROWS]:
        return None
    most = line > line[NONZERO] / 2
    for far, near, word in ((FAR_BELOW, BELOW, "smaller"), (FAR_ABOVE, ABOVE, "larger")):
        if line[far] > 0.7 * line[NONZERO] or (most[near] and most[OUTSIDE]):
            return (
                f"has moved to another scale: its numbers are mostly {word} than in training, where "
                f"they were about {profile.magnitudes[1]:g}. Check its unit."
            )
    return None
