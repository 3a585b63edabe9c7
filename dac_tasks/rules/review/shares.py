"""How many training rows lie in a span: counted where the model says so, and else estimated."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from dac_tasks.rules.model import ColumnCounts, ColumnProfile, Model, Rule
from dac_tasks.rules.review.importance import reach
from dac_tasks.rules.review.spans import Span


class Shares:
    def __init__(self, model: Model) -> None:
        self._model, self._singles = model, defaultdict(list)
        self._columns: dict[str, _Column] = {}
        for rule in model.rules:
            if len(rule.when) == 1:
                self._singles[rule.when[0].column].append(rule)

    def of(self, spans: Iterable[Span]) -> float:
        """The share of the rows in them all, were the columns independent. No span is of the kind `other`."""
        return math.prod(self._column(span.column).share(span) for span in spans)

    def counted(self, span: Span) -> np.ndarray | None:
        """Each class's rows, if they are known."""
        return self._column(span.column).counted(span) if span.column in self._model.counts else None

    def is_numeric(self, name: str) -> bool:
        return self._model.description.kinds[name] == "numeric"

    def _column(self, name: str) -> "_Column":
        if name not in self._columns:
            is_numeric, profile = self.is_numeric(name), self._model.profile.get(name, ColumnProfile())
            counts = self._model.counts.get(name) or _estimated(self._singles[name], profile, is_numeric)
            self._columns[name] = _Column(counts)
        return self._columns[name]


class _Column:
    def __init__(self, counts: ColumnCounts) -> None:
        self._values, self._rows = counts.values, np.array(counts.rows, float).T
        self._places = {value: place for place, value in enumerate(counts.values)}
        shares = self._rows.sum(axis=1) / (self._rows.sum() or 1)
        self._shares, self._below = shares.tolist(), np.append(0, shares.cumsum()).tolist()

    def share(self, span: Span) -> float:
        if span.kind == "missing":
            return self._shares[-1]
        if span.kind == "range":
            return self._up_to(span.at_most) - self._up_to(span.above)
        place = self._places.get(span.value)
        return self._shares[-2] / (len(self._values) + 2) if place is None else self._shares[place]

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
        if span.kind == "missing":
            return self._rows[-1]
        if span.kind == "other":
            return self._rows[:-1].sum(axis=0)  # the caller takes off the values that it names
        if span.kind == "value":
            return self._rows[self._places[span.value]] if span.value in self._places else None
        first = -1 if span.above == -math.inf else self._places.get(span.above)
        last = len(self._values) if span.at_most == math.inf else self._places.get(span.at_most)
        return None if first is None or last is None else self._rows[first + 1 : last + 1].sum(axis=0)


def _estimated(singles: list[Rule], profile: ColumnProfile, is_numeric: bool) -> ColumnCounts:
    """For a model with no counts, from its profile and the figures of its rules of one condition."""
    reaches = {rule.when[0]: share for rule in singles if (share := reach(rule)) is not None}
    missing = next((share for when, share in reaches.items() if when.value is None), profile.missing)
    present = 1 - missing
    known: dict = {value: share * present for value, share in profile.common.items()}
    known |= dict(zip(profile.edges, np.cumsum(profile.shares) * present, strict=False))
    for (_, operator, value), share in reaches.items():
        if value is not None:
            known[value] = present - share if operator == ">" else share
    values = sorted(value for value in known if isinstance(value, str) != is_numeric)
    shares = np.array([known[value] for value in values])
    if is_numeric:
        shares = np.diff(np.maximum.accumulate(np.clip(shares, 0, present)), prepend=0)
    return ColumnCounts(tuple(values), ((*shares.tolist(), max(present - shares.sum(), 0), missing),))
