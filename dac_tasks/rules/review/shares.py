"""How many training rows lie in a span: counted where the model says so, and else estimated."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from dac_tasks.rules.conditions.spans import Span
from dac_tasks.rules.model import ColumnCounts, ColumnProfile, Model, Rule
from dac_tasks.rules.review.importance import reach


class Shares:
    def __init__(self, model: Model) -> None:
        self._model, self._singles = model, defaultdict(list)
        self.is_scaled = model.scale is not None
        self._columns: dict[str, _ColumnShares] = {}
        for rule in model.rules:
            if len(rule.when) == 1:
                self._singles[rule.when[0].column].append(rule)

    def of(self, spans: Iterable[Span]) -> float:
        """The share of the rows in them all, were the columns independent."""
        return math.prod(self._column(span.column).share(span) for span in spans)

    def counted(self, span: Span) -> np.ndarray | None:
        """Each class's rows, if they are known."""
        return self._column(span.column).counted(span) if span.column in self._model.counts else None

    def class_rate(self, name: str, position: int) -> float | None:
        """Among all training rows, by this column's counts."""
        rows = self.counted(Span(name, "not in"))
        return float(rows[position] / rows.sum()) if rows is not None and rows.sum() else None

    def is_numeric(self, name: str) -> bool:
        return self._model.description.kinds[name] == "numeric"

    def _column(self, name: str) -> "_ColumnShares":
        if name not in self._columns:
            is_numeric, profile = self.is_numeric(name), self._model.profile.get(name, ColumnProfile())
            counts = self._model.counts.get(name) or _estimated(self._singles[name], profile, is_numeric)
            self._columns[name] = _ColumnShares(counts)
        return self._columns[name]


class _ColumnShares:
    def __init__(self, counts: ColumnCounts) -> None:
        self._values, self._rows = counts.values, np.array(counts.rows, float).T
        self._places = {value: place for place, value in enumerate(counts.values)} | {None: -1}
        self._total = self._rows.sum(axis=0)
        shares = self._rows.sum(axis=1) / (self._rows.sum() or 1)
        self._shares, self._below = shares.tolist(), np.append(0, shares.cumsum()).tolist()

    def share(self, span: Span) -> float:
        if span.kind == "range":
            return self._up_to(span.at_most) - self._up_to(span.above)
        known = [self._shares[self._places[value]] for value in span.members if value in self._places]
        uncounted = len(span.members) - len(known)
        share = sum(known) + self._shares[-2] * uncounted / (len(self._values) + 1 + uncounted)
        return max(1 - share, 0) if span.is_complement else share

    def _up_to(self, cut: float) -> float:
        """Between two known cuts, rows are taken to lie evenly; beyond the last, half on either side."""
        cuts, below = self._values, self._below
        if math.isinf(cut):
            return below[-2] if cut > 0 else 0.0
        at = bisect.bisect_left(cuts, cut)
        part = 1.0 if cut in self._places else 0.5
        if 0 < at < len(cuts):
            part = (cut / 2 - cuts[at - 1] / 2) / (cuts[at] / 2 - cuts[at - 1] / 2 or 1)
        return below[at] + part * self._shares[at]

    def counted(self, span: Span) -> np.ndarray | None:
        if span.kind != "range":
            if not all(value in self._places for value in span.members):
                return None
            rows = self._rows[[self._places[value] for value in span.members]].sum(axis=0)
            return np.maximum(self._total - rows, 0) if span.is_complement else rows
        first = -1 if span.above == -math.inf else self._places.get(span.above)
        last = len(self._values) if span.at_most == math.inf else self._places.get(span.at_most)
        return None if first is None or last is None else self._rows[first + 1 : last + 1].sum(axis=0)


def _estimated(singles: list[Rule], profile: ColumnProfile, is_numeric: bool) -> ColumnCounts:
    """For a model with no counts, from its profile and the figures of its rules of one condition."""
    reaches = {Span.of(rule.when[0]): share for rule in singles if (share := reach(rule)) is not None}
    missing = next((share for span, share in reaches.items() if span.is_missing), profile.missing)
    present = 1 - missing
    known: dict = {value: share * present for value, share in profile.common.items()}
    known |= dict(zip(profile.edges, np.cumsum(profile.shares) * present, strict=False))
    for span, share in sorted(reaches.items(), key=lambda pair: pair[0].is_set):
        if span.kind == "range":
            known[span.cuts[0]] = share if span.at_most < math.inf else present - share
        elif span.is_set:  # its members that nothing else tells of share the rest equally
            left = (1 - share if span.is_complement else share) - missing * (None in span.members)
            left -= sum(known.get(value, 0) for value in span.values)
            untold = [value for value in span.values if value not in known]
            known |= {value: max(left, 0) / len(untold) for value in untold}
        else:
            known |= dict.fromkeys(span.values, share)
    values = sorted(value for value in known if isinstance(value, str) != is_numeric)
    shares = np.array([known[value] for value in values])
    if is_numeric:
        shares = np.diff(np.maximum.accumulate(np.clip(shares, 0, present)), prepend=0)
    return ColumnCounts(tuple(values), ((*shares.tolist(), max(present - shares.sum(), 0), missing),))
