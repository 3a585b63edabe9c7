"""Many clauses at once, as arrays of their terms' numbers. A round may handle a million."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dac_tasks.rules.sampling import scramble
from dac_tasks.rules.scorecard.data.bounds import Bounds
from dac_tasks.rules.scorecard.data.terms import NO_TERM, Clause, Terms


@dataclass(frozen=True)
class Clauses:
    terms: Terms
    margins: np.ndarray
    numbers: np.ndarray  # (clauses, at least 1), with NO_TERM in any place that is not needed

    @classmethod
    def of(cls, terms: Terms, clauses: Iterable[Clause]) -> "Clauses":
        given = list(clauses)
        lengths = np.array([len(one.when) for one in given], np.int64)
        numbers = np.zeros((len(given), lengths.max(initial=1)), np.int32)
        bounds = Bounds.of([term for one in given for term in one.when])
        numbers[np.arange(numbers.shape[1]) < lengths[:, None]] = terms.numbered(bounds)
        return cls(terms, np.array([one.margin for one in given], np.int64), numbers)

    @classmethod
    def bases(cls, terms: Terms, margins: np.ndarray) -> "Clauses":
        return cls(terms, margins, np.zeros((len(margins), 1), np.int32))

    def listed(self) -> list[Clause]:
        return [
            Clause(margin, tuple(sorted(map(self.terms.term, filter(None, numbers)))))
            for margin, numbers in zip(self.margins.tolist(), self.numbers.tolist(), strict=True)
        ]

    def __len__(self) -> int:
        return len(self.margins)

    def __getitem__(self, places: np.ndarray | slice) -> "Clauses":
        return Clauses(self.terms, self.margins[places], self.numbers[places])

    def __add__(self, others: "Clauses") -> "Clauses":
        numbers = np.zeros((len(self) + len(others), max(self.width, others.width)), np.int32)
        numbers[: len(self), : self.width], numbers[len(self) :, : others.width] = (
            self.numbers,
            others.numbers,
        )
        return Clauses(self.terms, np.append(self.margins, others.margins), numbers)

    @property
    def width(self) -> int:
        return self.numbers.shape[1]

    @functools.cached_property
    def lengths(self) -> np.ndarray:
        return np.count_nonzero(np.ascontiguousarray(self.numbers.T), axis=0)

    @functools.cached_property
    def antecedent_keys(self) -> np.ndarray:
        return self.total("key")

    @functools.cached_property
    def keys(self) -> np.ndarray:
        """Hashes of 64 bits, which stand for the clauses."""
        return scramble(self.antecedent_keys + self.margins.astype(np.uint64))

    @property
    def are_groups(self) -> np.ndarray:
        """Whether each is one set of a column's categories and no more."""
        return (self.lengths == 1) & (self.total("values") > 0)

    def facts(self, name: str) -> np.ndarray:
        """One of the `TermFacts`, with a line for each place in a clause."""
        return self.terms.records[name][np.ascontiguousarray(self.numbers.T)]

    def total(self, name: str) -> np.ndarray:
        return self.facts(name).sum(axis=0)

    def distinct(self) -> "Clauses":
        return self[firsts(self.keys)]

    def places_in(self, others: "Clauses") -> np.ndarray:
        """-1 for one that is not among them."""
        return places_in(self.keys, others.keys)

    def for_margins(self, count: int) -> "Clauses":
        """Each antecedent with every margin."""
        return Clauses(
            self.terms, np.tile(np.arange(count), len(self)), np.repeat(self.numbers, count, axis=0)
        )

    def shorter(self) -> tuple[np.ndarray, np.ndarray, "Clauses"]:
        """For each term of each clause: the clause's place, the term, and the clause without it."""
        owners, slots = np.nonzero(self.numbers)
        return owners, self.numbers[owners, slots], self._replaced(owners, slots, NO_TERM)

    def looser(self) -> tuple[np.ndarray, "Clauses"]:
        """For each condition of each clause: the clause's place, and the clause without it."""
        owners, slots = np.nonzero(self.numbers)
        halves = self.terms.records["halves"][self.numbers[owners, slots]]
        places, kinds = np.nonzero(np.column_stack([np.ones(len(owners), bool), halves != NO_TERM]))
        numbers = np.where(kinds > 0, halves[places, kinds - 1], NO_TERM)
        return owners[places], self._replaced(owners[places], slots[places], numbers)

    def joined(self, numbers: np.ndarray) -> tuple[np.ndarray, "Clauses"]:
        """Each with a further term; and first the places of those that a row can then still meet."""
        is_same = (self.facts("column") == self.terms.records["column"][numbers]).T & (
            self.numbers != NO_TERM
        )
        owners, slots = np.nonzero(is_same)
        wider = np.column_stack([self.numbers * ~is_same, numbers])
        wider[owners, -1] = self.terms.intersections(self.numbers[owners, slots], numbers[owners])
        possible = np.flatnonzero(wider[:, -1] >= 0)
        wider = np.sort(wider[possible], axis=1)
        return possible, Clauses(
            self.terms, self.margins[possible], wider[:, -max(wider.any(axis=0).sum(), 1) :]
        )

    def _replaced(self, owners: np.ndarray, slots: np.ndarray, numbers: np.ndarray | int) -> "Clauses":
        changed = self.numbers[owners]
        changed[np.arange(len(owners)), slots] = numbers
        return Clauses(self.terms, self.margins[owners], changed)


def firsts(keys: np.ndarray) -> np.ndarray:
    """The place of each key's first occurrence, in rising order."""
    order = np.argsort(keys)
    starts = np.flatnonzero(np.append(True, np.diff(keys[order]) != 0)[: len(keys)])
    return np.sort(np.minimum.reduceat(order, starts))


def places_in(keys: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Of each key among the others, which are distinct; -1 if it is not."""
    if not len(others):
        return np.full(len(keys), -1)
    order, own, places = np.argsort(others), np.argsort(keys), np.empty(len(keys), np.int64)
    places[own] = order[np.minimum(np.searchsorted(others[order], keys[own]), len(others) - 1)]
    return np.where(others[places] == keys, places, -1)
