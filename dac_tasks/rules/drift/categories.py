"""
Bins a categorical column. A column of few values has a bin for each. One of many has bins of values that are
about equally common, and one for the rare and the new.

Ids come and go, which looks at first like a column that has been swapped or rewritten. Turnover is taken for
natural only if the new values are not another column's, and the column has not been steady before.
"""

import re
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pyarrow as pa

from dac_tasks.rules.drift.bins import Bin, DriftBins, any_value, rest
from dac_tasks.rules.drift.reference import LEAST_LISTED_ROWS, Distribution, Reference
from dac_tasks.rules.drift.samples import Categories

MANY_VALUES = 20
LEAST_BINNED_ROWS = (
    20  # derived: sorting values by their luck in the reference adds about 1/20 to PSI at most
)
# Tuned on Criteo's days, plain and with each pair of columns swapped, and on synthetic ids.
LEAST_BIN_SHARE, LEAST_RARE_SHARE = 0.02, 0.1
SLIGHT_TURNOVER, HIGH_TURNOVER, FADED_SHARE = 0.15, 0.5, 0.25
LEAST_OVERLAP, OVERLAP_FACTOR = 0.4, 4.0


class Vocabularies:
    """The repeated values of all the reference's columns, to tell whose values a day's column holds."""

    def __init__(self, reference: Reference) -> None:
        self._reference, self._names = reference, list(reference.columns)

    @cached_property
    def _repeated(self) -> tuple[pa.Array, np.ndarray, np.ndarray]:
        found = [
            (value, share / (1 - one.missing), owner)
            for owner, one in enumerate(self._reference.columns.values())
            for value, share in one.values.items()
            if round(share * self._reference.size) >= LEAST_LISTED_ROWS
        ]
        values, shares, owners = zip(*found, strict=True) if found else ((), (), ())
        return pa.array(values, pa.string()), np.array(shares), np.array(owners, np.int64)

    def other_owner(self, name: str, day: Categories) -> str | None:
        """By the overlap of two distributions: the sum over values of the smaller share."""
        values, shares, owners = self._repeated
        common = np.minimum(shares, day.shares_of(values) / day.shares.sum())
        overlaps, most = (np.bincount(owners, line, len(self._names)) for line in (common, shares))
        own = self._names.index(name)
        fits = (overlaps > LEAST_OVERLAP * most) & (overlaps > OVERLAP_FACTOR * overlaps[own])
        return self._names[(overlaps * fits).argmax()] if fits.any() else None


def bin_categories(
    reference: Reference, vocabularies: Vocabularies, name: str, day: Categories, size: float, gap: int
) -> DriftBins:
    """`size` is that of the day's sample, and `gap` its distance in days from the reference's last."""
    known = reference.columns[name]
    before, now = rest(1, known.missing), float(day.shares.sum())
    if not before or not now:
        return DriftBins(any_value(before, now))
    values = list(known.values)
    expected, actual = np.array(list(known.values.values())), day.shares_of(pa.array(values, pa.string()))
    unknown = rest(before, expected.sum()), rest(now, actual.sum())
    has_many = known.distinct >= MANY_VALUES and known.kind != "label"
    least_rows = LEAST_BINNED_ROWS if has_many else LEAST_LISTED_ROWS
    binned = int((np.rint(expected * reference.size) >= least_rows).sum())
    losses = expected[:binned] / before - actual[:binned] / now
    turnover = max(0.0, float(losses.sum() * before / expected[:binned].sum())) if binned else None

    groups = _groups(expected[:binned] / before) if has_many else [slice(at, at + 1) for at in range(binned)]
    bins = [Bin(_named(values[at]), float(expected[at].sum()), float(actual[at].sum())) for at in groups]
    remark = ""
    if known.kind == "label":
        pass
    elif owner := vocabularies.other_owner(name, day):
        theirs = pa.array([v for v in reference.columns[owner].values if v not in known.values], pa.string())
        bins.append(Bin(f"values of {owner}", 0, float(day.shares_of(theirs).sum())))
        remark = f"holds the values of {owner}"
    elif turnover is not None and turnover > SLIGHT_TURNOVER:
        least_distinct = min(MANY_VALUES, known.distinct * size / reference.size) / 2
        is_like_ids = has_many and len(day.values) >= least_distinct and losses.max() < losses.sum() / 2
        if _is_natural(known, day, turnover, is_like_ids, gap):
            return DriftBins(any_value(before, now), turnover, "turns over, as ids do", unknown)
    elif has_many:
        bins = [one for one in bins if not _has_faded(one, size)]
    left = rest(before, sum(one.expected for one in bins)), rest(now, sum(one.actual for one in bins))
    others = Bin("rare or new values" if left[0] else "new values", *left)
    return DriftBins([*bins, others], turnover, remark, unknown)


def _groups(shares: np.ndarray) -> list[slice]:
    """Of falling shares. The rarest are left to the bin of new values, so that it is never nearly empty."""
    groups: list[slice] = []
    start, ends = 0, np.cumsum(shares)
    for at, end in enumerate(ends):
        if end > 1 - LEAST_RARE_SHARE and groups:
            break
        if end - ends[start] + shares[start] >= LEAST_BIN_SHARE:
            groups.append(slice(start, at + 1))
            start = at + 1
    return groups


def _named(values: list[str]) -> str:
    return values[0] if len(values) == 1 else f"{values[0]} and {len(values) - 1} more"


def _has_faded(one: Bin, size: float) -> bool:
    """Such an id joins the new ones that have taken its place."""
    return one.expected * size >= LEAST_BINNED_ROWS and one.actual < FADED_SHARE * one.expected


def _is_natural(known: Distribution, day: Categories, turnover: float, is_like_ids: bool, gap: int) -> bool:
    if known.turnover is None:
        return is_like_ids and _alphabet(known.values) == _alphabet(day.values[:1000].to_pylist())
    usual = 1 - (1 - known.turnover) ** max(gap, 1)
    return (is_like_ids or known.turnover > HIGH_TURNOVER) and turnover <= SLIGHT_TURNOVER + 2 * usual


def _alphabet(values: Iterable[str]) -> list[bool]:
    """New ids are written like the old ones."""
    text = "".join(values)
    return [bool(re.search(kind, text)) for kind in ("[0-9]", "[a-z]", "[A-Z]", "[^0-9a-zA-Z]")]
