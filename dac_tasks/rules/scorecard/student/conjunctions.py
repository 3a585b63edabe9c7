"""
Candidates that add a term to a parent, or put a better one in the place of a rule's own. Parents are the
rules, the rules less a term, the best candidates that were not chosen, and the seeds.
"""

from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.clauses import Clauses, firsts
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.data.terms import NO_TERM
from dac_tasks.rules.scorecard.search.census import IDLE, Census
from dac_tasks.rules.scorecard.search.scanning import Finds, Topics
from dac_tasks.rules.scorecard.student.objective import Objective

FINDS_PER_SEARCH = 3  # a cap, which keeps the pool varied
ROOMS = np.array([0.3, 0.25, 1.0])  # tuned on validation rows: for revisions, first terms and further terms
BROAD, LEAST_ROOM = 0.005, 0.1  # tuned on time: a candidate with a smaller share of the rows takes less room
SPARE_ROOM = 1.5  # a cap on time: so much of the room is filled with finds, of which some repeat others
# Derived: beside the other rules, a candidate's gain can be some four times what its parent's rows show.
SEEN_SHARE = 0.25
ROW_GAIN = (
    0.7  # derived: ln 2, which a row gains if a rule settles an even chance; a parent must be able to pay
)


class Candidates(NamedTuple):
    clauses: Clauses
    rivals: Clauses  # the rule that each might replace; a base if there is none

    def taken(self, places: np.ndarray) -> "Candidates":
        return Candidates(self.clauses[places], self.rivals[places])

    def extended(self, clauses: Clauses, rivals: Clauses) -> "Candidates":
        """By those that it lacks."""
        every = self.clauses + clauses
        return Candidates(every, self.rivals + rivals).taken(firsts(every.keys))


def topics_of(
    table: Table,
    objective: Objective,
    clauses: Clauses,
    points: np.ndarray,
    hopefuls: Clauses,
    census: Census,
) -> Topics:
    """All that might be searched. Revisions come first."""
    price, tuning, conjunctions = objective.price, objective.tuning, np.flatnonzero(~clauses.are_groups)
    owners, olds, rests = clauses[conjunctions].shorter()
    grown = (
        clauses + rests + hopefuls + (clauses + census.seeds.clauses).for_margins(table.margins)
    ).distinct()
    grown = grown[(grown.lengths > 0) & objective.have_room(grown)]
    grown = grown[census.rows(grown) * ROW_GAIN * table.class_weights.sum() / table.rows > price]
    parents, least = rests + grown, SEEN_SHARE * price * (1 + tuning.condition_cost * grown.lengths)
    olds = np.pad(olds, (0, len(grown)), constant_values=NO_TERM)
    return Topics(
        parents,
        census.rows(parents),
        np.append(np.full(len(rests), price * tuning.digit_cost), least),
        objective.signs(parents),
        table.terms.records["column"][olds],
        olds,
        np.pad(points[conjunctions[owners]], (0, len(grown))),
    )


def first_topics(table: Table, objective: Objective) -> Topics:
    """Each number alone, which every round searches."""
    numeric = np.flatnonzero(table.vocabulary.numeric)
    bases = Clauses.bases(table.terms, np.repeat(np.arange(table.margins), len(numeric)))
    zeros, least = np.zeros(len(bases)), SEEN_SHARE**2 * objective.price
    columns = np.tile(numeric, table.margins)
    return Topics(bases, zeros + table.rows, zeros + least, zeros, columns, bases.numbers[:, 0], zeros)


def candidates(table: Table, objective: Objective, topics: Topics, finds: Finds, count: int) -> Candidates:
    """About so many, the best first."""
    promise = finds.gains / topics.least_gains[finds.topics]
    is_paid = (
        promise * SEEN_SHARE > 1
    )  # such a find has more room among its search's, and may count as narrow
    order = np.argsort(-promise, kind="stable")
    order = order[_before(finds.topics[order], np.ones(len(order))) < FINDS_PER_SEARCH * (1 + is_paid[order])]
    # Revisions, first terms and further terms are not measured alike, so each kind has room of its own.
    kinds = np.where(topics.olds != NO_TERM, 0, 1 + (topics.parents.lengths > 0))[finds.topics]
    widths = np.where(is_paid, finds.shares * topics.rows[finds.topics] / table.rows / BROAD, 1)
    widths, rooms = np.clip(widths, LEAST_ROOM, 1), count * ROOMS[kinds]
    order = order[_before(kinds[order], widths[order]) < SPARE_ROOM * rooms[order]]

    own = topics[finds.topics[order]]
    sources, clauses = _made(table, own, table.terms.numbered(finds.bounds.taken(order)), finds.shares[order])
    new = np.flatnonzero(objective.allows(clauses))
    new = new[firsts(clauses.keys[new])]
    taken = widths[order] * np.bincount(sources[new], minlength=len(order))
    new = new[(_before(kinds[order], taken) < rooms[order])[sources[new]]]
    rivals = own.parents.joined(own.olds)[1]
    rivals.numbers[(own.olds == NO_TERM) & (finds.shares[order] <= 0.5)] = NO_TERM
    return Candidates(clauses[new], rivals[sources[new]])


def _made(
    table: Table, topics: Topics, numbers: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, Clauses]:
    """
    Each find's parent with its term, with a set's complement, with either end of a range that stands alone,
    and as it is. First the place of each clause's find.
    """
    terms, options = table.terms, np.full((len(numbers), 5), -1, np.int32)
    sets = np.flatnonzero((terms.records["values"][numbers] > 0) & (1 - shares <= IDLE))
    ranges = np.flatnonzero((topics.parents.lengths == 0) & (terms.records["conditions"][numbers] == 2))
    options[:, 0], options[sets, 1] = numbers, terms.complements(numbers[sets])
    options[ranges, 2:4], options[topics.olds == NO_TERM, 4] = (
        terms.records["halves"][numbers[ranges]],
        NO_TERM,
    )
    sources, _ = np.nonzero(options >= 0)
    possible, clauses = topics.parents[sources].joined(options[options >= 0])
    return sources[possible], clauses


def _before(kinds: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """For each, the sum of the earlier amounts of its kind."""
    order, sums = np.argsort(kinds, kind="stable"), np.empty(len(kinds))
    running = np.cumsum(amounts[order]) - amounts[order]
    sums[order] = running - running[np.searchsorted(kinds[order], kinds[order])]
    return sums
