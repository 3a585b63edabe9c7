"""
Rules as the learner holds them. A *term* is all that a rule says of one column: the cells that it takes in,
as the first and the end of each run. An antecedent is its terms in rising order, so equal rules are equal
tuples. Each term also has a number, by which `clauses.py` handles many rules at once.
"""

import bisect
import functools
import itertools
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.conditions.spans import Span
from dac_tasks.rules.model import Condition
from dac_tasks.rules.sampling import scramble
from dac_tasks.rules.scorecard.data.bounds import Bounds, joined_ranges
from dac_tasks.rules.scorecard.data.vocabulary import Vocabulary

Term = tuple[int, ...]
Antecedent = tuple[Term, ...]


class Clause(NamedTuple):
    """A rule without its points. With no terms it is a base."""

    margin: int  # the class whose total it adds to; with two classes there is one margin
    when: Antecedent


class TermFacts(NamedTuple):
    column: int
    rows: float
    conditions: int  # two for a range with two ends
    values: int  # the categories that it names
    is_complement: bool  # of those
    digits: int  # of its cuts, beyond the first of each
    signs: int  # that the points must have, on a monotone column: POSITIVE, NEGATIVE, both or neither


POSITIVE, NEGATIVE = 1, 2
NO_TERM = 0  # the number of the term that takes in every row
RECORD = np.dtype(
    [
        *(
            (name, np.float64 if kind is float else np.int32)
            for name, kind in TermFacts.__annotations__.items()
        ),
        ("key", np.uint64),  # a hash of its bounds
        ("start", np.int64),  # of its bounds, among those of all terms
        ("end", np.int64),
        ("halves", np.int32, 2),  # of a range with two ends: the numbers of those with one of them
    ],
    align=True,
)


def term_of(cells: np.ndarray) -> Term:
    """`cells` are distinct."""
    return tuple(np.setxor1d(cells, cells + 1, assume_unique=True).tolist())


def cells_in(term: Term) -> np.ndarray:
    return joined_ranges(np.array(term[::2]), np.array(term[1::2]))


class Terms:
    """What terms mean in one table."""

    def __init__(self, vocabulary: Vocabulary, cell_rows: np.ndarray) -> None:
        self._vocabulary, self._cell_rows = vocabulary, cell_rows
        self._starts: list[int] = vocabulary.starts.tolist()
        self._rows_before = np.append(0, np.cumsum(cell_rows))  # each cell
        self.facts, self._places = functools.cache(self._facts), functools.cache(self._value_places)
        self.term, self.conditions = functools.cache(self._term), functools.cache(self._conditions)
        self._values = functools.cache(lambda name: vocabulary.known[name].tolist())
        self.records, self._cells = np.zeros(1, RECORD), np.zeros(0, np.int32)  # both have room to spare
        self.records["column"], self._numbers = -1, {0: NO_TERM}

    def numbered(self, bounds: Bounds) -> np.ndarray:
        """An empty term, which no row meets, gets -1."""
        held = np.flatnonzero(np.diff(bounds.ends))
        numbers, had = np.full(len(bounds.ends) - 1, -1, np.int32), len(self._numbers)
        bounds = Bounds(np.append(bounds.ends[held], bounds.ends[-1]), bounds.cells)
        keys = scramble(bounds.sums(scramble(bounds.cells.astype(np.uint64) + np.uint64(1))))
        numbers[held] = [self._numbers.setdefault(key, len(self._numbers)) for key in keys.tolist()]
        distinct, firsts = np.unique(numbers[held], return_index=True)
        if len(new := firsts[distinct >= had]):
            self._record(had, bounds.taken(new), keys[new])
        return numbers

    def bounds(self, numbers: np.ndarray) -> Bounds:
        return Bounds.gathered(self._cells, self.records["start"][numbers], self.records["end"][numbers])

    def intersections(self, numbers: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Of pairs of terms on one column."""
        return self.numbered(self.bounds(numbers).within(self.bounds(others)))

    def complements(self, numbers: np.ndarray) -> np.ndarray:
        """Of sets. One names its own values where those are no more than the ones that it leaves out."""
        columns, values = self.records["column"][numbers], self.records["values"][numbers]
        starts, ends = self._vocabulary.starts[columns], self._vocabulary.starts[columns + 1]
        whole = Bounds(
            2 * np.arange(len(numbers) + 1), np.column_stack([starts, ends]).ravel().astype(np.int32)
        )
        found = self.numbered(whole.within(self.bounds(numbers), inverted=True))
        small = np.flatnonzero((self._cell_rows[ends - 2] == 0) & (ends - starts <= 2 * (values + 1)))
        held = self.numbered(
            self._held.taken(columns[small]).within(self.bounds(numbers[small]), inverted=True)
        )
        is_shorter = (held > 0) & (self.records["values"][held] <= values[small])
        found[small[is_shorter]] = held[is_shorter]
        return found

    @functools.cached_property
    def _held(self) -> Bounds:
        """For each column, its cells that have rows."""
        spans = itertools.pairwise(self._starts)
        return Bounds.of(
            [term_of(start + np.flatnonzero(self._cell_rows[start:end])) for start, end in spans]
        )

    def is_group(self, when: Antecedent) -> bool:
        """Whether it is one set of a column's categories and no more."""
        return len(when) == 1 and self.facts(when[0]).values > 0

    def set_size(self, term: Term) -> int:
        """The values that it names as a set; a single value makes none."""
        values = self.facts(term).values
        return values if values > 1 or self.facts(term).is_complement else 0

    def _conditions(self, term: Term) -> tuple[Condition, ...]:
        column = bisect.bisect_right(self._starts, term[0]) - 1
        (start, end), name = self._starts[column : column + 2], self._vocabulary.names[column]
        known = self._values(name)
        if term == (end - 1, end):
            return (Condition(name, "missing"),)
        if name in self._vocabulary.coarse:
            lower = [Condition(name, ">", float(known[term[0] - start - 1]))] if term[0] > start else []
            upper = [Condition(name, "<=", float(known[term[1] - start - 1]))] if term[1] < end - 1 else []
            return (*lower, *upper)
        cells, is_complement = self.named(term)
        values = [known[cell - start] if cell < end - 1 else None for cell in cells.tolist()]
        if is_complement or len(values) > 1:
            return (Condition(name, "not in" if is_complement else "in", tuple(values)),)
        return (Condition(name, "=", values[0]),)

    def of_span(self, span: Span) -> Term:
        """The reverse of `conditions`. The vocabulary must hold its cuts or values."""
        column, known = self._vocabulary.names.index(span.column), self._vocabulary.known[span.column]
        start, end = self._starts[column : column + 2]
        if span.is_missing:
            return end - 1, end
        if span.kind == "range":
            places = np.searchsorted(np.append(-np.inf, known), [span.above, span.at_most])
            return tuple((start + places).tolist())
        term = term_of(start + np.array([self._places(span.column)[value] for value in span.members]))
        return tuple(sorted({start, end}.symmetric_difference(term))) if span.is_complement else term

    def _value_places(self, name: str) -> dict[str | None, int]:
        values = self._values(name)
        return {value: at for at, value in enumerate(values)} | {None: len(values) + 1}

    def named(self, term: Term) -> tuple[np.ndarray, bool]:
        """The cells that a set names, and whether it is their complement: then it holds the unknown."""
        column = bisect.bisect_right(self._starts, term[0]) - 1
        start, end = self._starts[column : column + 2]
        if bisect.bisect_right(term, end - 2) % 2:
            return cells_in(tuple(sorted({start, end}.symmetric_difference(term)))), True
        return cells_in(term), False

    def _term(self, number: int) -> Term:
        return tuple(self._cells[self.records["start"][number] : self.records["end"][number]].tolist())

    def _facts(self, term: Term) -> TermFacts:
        (number,) = self.numbered(Bounds.of([term]))
        return TermFacts(*self.records[number].item()[: len(TermFacts._fields)])

    def _record(self, first: int, bounds: Bounds, keys: np.ndarray) -> None:
        vocabulary, (places, cells), new = self._vocabulary, bounds, np.zeros(len(keys), RECORD)
        low, high = cells[places[:-1]], cells[places[1:] - 1]
        columns = np.searchsorted(vocabulary.starts, low, "right") - 1
        start, end, is_range = (
            vocabulary.starts[columns],
            vocabulary.starts[columns + 1],
            vocabulary.numeric[columns],
        )
        sides = np.tile([-1, 1], len(cells) // 2)
        size, holds_unknown = (
            bounds.sums(sides * cells),
            bounds.sums(sides * (cells > np.repeat(end - 2, np.diff(places)))),
        )
        has_low, has_high = (is_range & (start < cell) & (cell < end - 1) for cell in (low, high))
        by_low, by_high = has_low * vocabulary.directions[columns], has_high * -vocabulary.directions[columns]
        new["column"], new["rows"], new["key"] = columns, bounds.sums(sides * self._rows_before[cells]), keys
        new["conditions"] = 1 + (has_low & has_high)
        new["values"] = ~is_range * np.where(holds_unknown, end - start - size, size)
        new["is_complement"] = ~is_range * holds_unknown
        new["digits"] = is_range * (vocabulary.digits[low] + vocabulary.digits[high])
        new["signs"] = POSITIVE * ((by_low > 0) | (by_high > 0)) + NEGATIVE * ((by_low < 0) | (by_high < 0))
        used = self.records["end"][first - 1]
        new["start"], new["end"] = used + places[:-1], used + places[1:]
        self.records, self._cells = _extended(self.records, first, new), _extended(self._cells, used, cells)
        both = np.flatnonzero(has_low & has_high)
        halves = np.column_stack([start, high, low, end - 1])[both].ravel().astype(np.int32)
        numbers = self.numbered(Bounds(2 * np.arange(2 * len(both) + 1), halves))
        self.records["halves"][first + both] = numbers.reshape(-1, 2)


def _extended(items: np.ndarray, used: int, more: np.ndarray) -> np.ndarray:
    if used + len(more) > len(items):
        items = np.concatenate([items[:used], np.zeros(used + 2 * len(more), items.dtype)])
    items[used : used + len(more)] = more
    return items
