"""
Rules as the learner holds them. A *term* is all that a rule says of one column: the cells that it takes in,
as the first and the end of each run. An antecedent is its terms in rising order, so equal rules are equal
tuples, and ties can be settled by content.
"""

import bisect
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.conditions.spans import Span
from dac_tasks.rules.model import Condition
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
    digits: int  # of its cuts, beyond the first of each
    signs: frozenset[int]  # that the points must have, on a monotone column


def term_of(cells: np.ndarray) -> Term:
    """`cells` are distinct."""
    return tuple(np.setxor1d(cells, cells + 1, assume_unique=True).tolist())


def cells_in(term: Term) -> np.ndarray:
    firsts, ends = np.array(term[::2]), np.array(term[1::2])
    lengths = ends - firsts
    return np.repeat(ends - np.cumsum(lengths), lengths) + np.arange(lengths.sum())


def shorter(when: Antecedent) -> list[Antecedent]:
    """Without each of its terms in turn."""
    return [when[:at] + when[at + 1 :] for at in range(len(when))]


class Terms:
    """What terms mean in one table."""

    def __init__(self, vocabulary: Vocabulary, cell_rows: np.ndarray) -> None:
        self._vocabulary, self._cell_rows = vocabulary, cell_rows
        self._starts: list[int] = vocabulary.starts.tolist()
        self._rows_before = np.append(0, np.cumsum(cell_rows))  # each cell
        self.facts, self._places = functools.cache(self._facts), functools.cache(self._value_places)

    def is_group(self, when: Antecedent) -> bool:
        """Whether it is one set of a column's categories and no more."""
        return len(when) == 1 and self.facts(when[0]).values > 0

    def set_size(self, term: Term) -> int:
        """The values that it names as a set; a single value makes none."""
        values = self.facts(term).values
        return values if values > 1 or (values and self.named(term)[1]) else 0

    def joined(self, when: Antecedent, term: Term) -> Antecedent | None:
        """Of the rows that meet both; None if no row can."""
        column = self.facts(term).column
        others = [own for own in when if self.facts(own).column != column]
        for own in set(when).difference(others):
            term = term_of(np.intersect1d(cells_in(own), cells_in(term), assume_unique=True))
        return tuple(sorted([*others, term])) if term else None

    def complement(self, term: Term) -> Term:
        """Of a set. It names its own values where those are no more than the ones that it leaves out."""
        start, end = self._span(term)
        others = tuple(sorted({start, end}.symmetric_difference(term)))
        if self._cell_rows[end - 2] or end - start > 2 * (self.facts(term).values + 1):
            return others
        held = cells_in(others)
        held = held[self._cell_rows[held] > 0]
        return term_of(held) if 0 < len(held) <= self.facts(term).values else others

    def looser(self, when: Antecedent) -> list[Antecedent]:
        """Without each of its conditions in turn."""
        found = shorter(when)
        for at, term in enumerate(when):
            if self.facts(term).conditions == 2:
                start, end = self._span(term)
                found += [
                    (*when[:at], one, *when[at + 1 :]) for one in ((start, term[1]), (term[0], end - 1))
                ]
        return found

    def conditions(self, term: Term) -> tuple[Condition, ...]:
        name = self._vocabulary.names[self.facts(term).column]
        (start, end), known = self._span(term), self._vocabulary.known[name]
        if term == (end - 1, end):
            return (Condition(name, "missing"),)
        if name in self._vocabulary.coarse:
            lower = [Condition(name, ">", float(known[term[0] - start - 1]))] if term[0] > start else []
            upper = [Condition(name, "<=", float(known[term[1] - start - 1]))] if term[1] < end - 1 else []
            return (*lower, *upper)
        cells, is_complement = self.named(term)
        values = known.take(cells[cells < end - 1] - start).to_pylist() + [None] * int(cells[-1] == end - 1)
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
        values = self._vocabulary.known[name].to_pylist()
        return {value: at for at, value in enumerate(values)} | {None: len(values) + 1}

    def _span(self, term: Term) -> Sequence[int]:
        column = self.facts(term).column
        return self._starts[column : column + 2]

    def named(self, term: Term) -> tuple[np.ndarray, bool]:
        """The cells that a set names, and whether it is their complement: then it holds the unknown."""
        column = bisect.bisect_right(self._starts, term[0]) - 1
        start, end = self._starts[column : column + 2]
        if bisect.bisect_right(term, end - 2) % 2:
            return cells_in(tuple(sorted({start, end}.symmetric_difference(term)))), True
        return cells_in(term), False

    def _facts(self, term: Term) -> TermFacts:
        vocabulary, column = self._vocabulary, bisect.bisect_right(self._starts, term[0]) - 1
        start, end = self._starts[column : column + 2]
        bounds = self._rows_before[list(term)]
        rows = float((bounds[1::2] - bounds[::2]).sum())
        if not vocabulary.numeric[column]:
            return TermFacts(column, rows, 1, len(self.named(term)[0]), 0, frozenset())
        sides = [side for side, cell in zip((1, -1), term, strict=True) if start < cell < end - 1]
        signs = frozenset(side * int(vocabulary.directions[column]) for side in sides) - {0}
        return TermFacts(
            column,
            rows,
            max(len(sides), 1),
            0,
            int(vocabulary.digits[term[0]] + vocabulary.digits[term[1]]),
            signs,
        )
