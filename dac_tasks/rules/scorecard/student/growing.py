"""One scorecard as it grows. A round gathers a pool of candidates, chooses from it, and fits the points."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.clauses import Clauses, firsts
from dac_tasks.rules.scorecard.data.table import NO_FOLD, Table
from dac_tasks.rules.scorecard.points.gram import Block, first_block, overlaps
from dac_tasks.rules.scorecard.points.scorecard import Sample, Scorecard
from dac_tasks.rules.scorecard.points.solver import solved
from dac_tasks.rules.scorecard.progress import Progress
from dac_tasks.rules.scorecard.search.agenda import Agenda
from dac_tasks.rules.scorecard.search.census import Census
from dac_tasks.rules.scorecard.search.histograms import SearchSpace
from dac_tasks.rules.scorecard.search.scanning import scanned
from dac_tasks.rules.scorecard.student.conjunctions import Candidates, candidates, first_topics, topics_of
from dac_tasks.rules.scorecard.student.groups import Groupings, groupings
from dac_tasks.rules.scorecard.student.objective import BASE_RIDGE, Objective
from dac_tasks.rules.scorecard.student.selection import Pool, Regrouping, clashes_of, selected

NEAR = 1.25  # a cap on time: in a long model, on the rows of a looser rule that is tried, against the rule's
PRECISION = 0.1  # a cap on time: of the points, as a share of the price
LEAST_SHARE = 0.004  # tuned on flights: of a long model's gain in a round, what a further step must promise
FINAL_PRECISION = 0.003  # a cap on time: of the points of the model that is kept, in the loss


class Draft(NamedTuple):
    clauses: Clauses  # the bases first
    points: np.ndarray

    @classmethod
    def of_bases(cls, table: Table) -> "Draft":
        return cls(Clauses.bases(table.terms, np.arange(table.margins)), np.zeros(table.margins))

    @property
    def rules(self) -> int:
        return int(np.count_nonzero(self.clauses.lengths))


class Student:
    def __init__(
        self,
        table: Table,
        sample: Sample,
        start: Draft,
        census: Census,
        progress: Progress,
        agenda: Agenda | None = None,
    ) -> None:
        self._table, self._census, self._timing = table, census, progress.timing
        self.clauses, self.card = start.clauses, Scorecard.of(table, sample, *start)
        self._is_last = sample.fold == NO_FOLD
        self._agenda, self._hopefuls = agenda or Agenda(table), start.clauses[:0]

    @property
    def draft(self) -> Draft:
        return Draft(self.clauses, self.card.points)

    def step(self, objective: Objective, offered: Clauses | None = None) -> None:
        """`offered` join the pool beside what the search finds."""
        with self._timing("count"):
            self._shorten(objective)
        found, count = self.found(objective, offered), max(objective.tuning.candidates, len(self.clauses))
        with self._timing("group"):
            options = groupings(self._table, objective, self.card, self.clauses, count // 2)
        self._choose(objective, found, options)
        self._hopefuls = found.clauses[found.clauses.places_in(self.clauses) < 0][: count // 4]

    def found(self, objective: Objective, offered: Clauses | None = None) -> Candidates:
        table, rows, tuning = self._table, self._census.rows, objective.tuning
        with self._timing("count"):
            owners, looser = self.clauses.looser()
            ratios = rows(looser) / np.maximum(rows(self.clauses), 1)[owners]
            topics = topics_of(table, objective, *self.draft, self._hopefuls, self._census)
        with self._timing("search"):
            topics = self._agenda.due(topics, tuning) + first_topics(table, objective)
            costs = objective.price * np.array([tuning.digit_cost, tuning.condition_cost, tuning.value_cost])
            space = SearchSpace.of(table.vocabulary, *costs, tuning.ridge, objective.constraints.rows)
            finds = scanned(table, self.card.fit, topics, space, tuning)
            self._agenda.note(topics, finds)
            found = candidates(table, objective, topics, finds, max(tuning.candidates, len(self.clauses)))
        with self._timing("count"):
            nearest = np.argsort(ratios, kind="stable")[
                : max(tuning.candidates, np.count_nonzero(ratios < NEAR))
            ]
            found = found.extended(looser[nearest], self.clauses[owners[nearest]])
            if offered is not None:
                found = found.extended(offered, Clauses.bases(table.terms, offered.margins))
            found = found.taken(objective.allows(found.clauses))
            if self._is_last or self._census.share == 1:  # else only those that are chosen, in the next round
                found = Candidates(self._census.without_idle(found.clauses), found.rivals)
            return found.taken(
                np.intersect1d(firsts(found.clauses.keys), np.flatnonzero(objective.allows(found.clauses)))
            )

    def calibrate(self) -> None:
        """Fits the bases to the labels, so that the mean scores are the classes' rates."""
        table, bases = self._table, self.clauses[: self._table.margins]
        card = dataclasses.replace(self.card, sample=dataclasses.replace(self.card.sample, targets=None))
        blocks = overlaps(table, card.fit, bases, np.arange(len(bases)), len(bases)).blocks
        ridges = BASE_RIDGE * (np.arange(len(self.clauses)) < len(bases))
        self.card = solved(table.shards, card, ridges, blocks, precision=1e-4)

    def _shorten(self, objective: Objective) -> None:
        """Takes idle conditions out. Rules that are then the same become one."""
        shorter = self._census.without_idle(self.clauses)
        is_same = shorter.keys == self.clauses.keys
        if not is_same.all():
            kept = is_same | objective.allows(shorter)
            self.clauses = shorter[kept].distinct()
            points = np.bincount(shorter[kept].places_in(self.clauses), self.card.points[kept])
            self.card = Scorecard.of(self._table, self.card.sample, self.clauses, points)

    def _choose(self, objective: Objective, found: Candidates, options: Groupings) -> None:
        table, had = self._table, len(self.clauses)
        clauses = (self.clauses + found.clauses + options.clauses).distinct()
        is_group, anchors = clauses.are_groups, np.arange(len(clauses))
        places, rivals = found.clauses.places_in(clauses), found.rivals.places_in(self.clauses)
        has_rival = (places >= had) & (rivals >= table.margins)
        anchors[places[has_rival]] = rivals[has_rival]
        anchors[: table.margins] = 0
        anchors[is_group[anchors]] = 0
        with self._timing("overlap"):
            gradients, rows, blocks = overlaps(table, self.card.fit, clauses, anchors, first_block(table))
        with self._timing("select"):
            before = np.pad(self.card.points, (0, len(clauses) - had))
            points, (costs, ridges, signs) = before.copy(), objective.charges(clauses, rows / table.rows)
            chosen, is_rule = np.arange(len(clauses)) < had, np.arange(len(clauses)) >= table.margins
            may_enter = ~is_group & (rows >= objective.constraints.rows)
            room = objective.constraints.rules + table.margins - chosen.sum()
            for number, (own, curvatures, counts) in enumerate(blocks):
                clashes = clashes_of(counts, np.where(is_rule[own], clauses.margins[own], -1), table.rows)
                pool = Pool(chosen[own], costs[own], signs[own], may_enter[own], is_rule[own], clashes)
                moves = [] if number else _regroupings(clauses[own], options)
                room += np.count_nonzero(pool.chosen)
                pulls = gradients[own] + curvatures @ points[own]
                points[own] = selected(curvatures + np.diag(ridges[own]), pulls, pool, moves, int(room))
                chosen[own], room = pool.chosen, room - np.count_nonzero(pool.chosen)
        with self._timing("solve"):
            while True:
                kept, numbers = np.flatnonzero(chosen), np.cumsum(chosen) - 1
                self.clauses = clauses[kept]
                self.card = solved(
                    table.shards,
                    Scorecard.of(table, self.card.sample, self.clauses, before[kept]),
                    ridges[kept],
                    [_part(block, np.flatnonzero(chosen[block.members]), numbers) for block in blocks],
                    FINAL_PRECISION if self._is_last else PRECISION * objective.price,
                    guess=points[kept],
                    least_share=LEAST_SHARE * (len(blocks) > 1 and not self._is_last),
                )
                points[kept] = self.card.points
                if not (wrong := chosen & (points * signs < 0)).any():
                    break
                chosen &= ~wrong


def _part(block: Block, kept: np.ndarray, numbers: np.ndarray) -> Block:
    """Without the counts, which only the choice needs."""
    return Block(numbers[block.members[kept]], block.curvatures[kept][:, kept], block.counts[:0])


def _regroupings(clauses: Clauses, options: Groupings) -> Sequence[Regrouping]:
    columns = np.where(clauses.are_groups, clauses.facts("column").max(axis=0), -1)
    places = options.clauses.places_in(clauses)
    return [
        Regrouping(
            np.flatnonzero(
                (columns == columns[places[start]]) & (clauses.margins == clauses.margins[places[start]])
            ),
            places[start:end],
        )
        for start, end in itertools.pairwise(options.ends)
        if end > start
    ]
