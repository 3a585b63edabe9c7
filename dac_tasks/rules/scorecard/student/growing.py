"""One scorecard as it grows. A round gathers a pool of candidates, chooses from it, and fits the points."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from dac_tasks.rules.scorecard.data.table import NO_FOLD, Table
from dac_tasks.rules.scorecard.data.terms import Antecedent, Clause
from dac_tasks.rules.scorecard.points.gram import Block, overlaps
from dac_tasks.rules.scorecard.points.scorecard import Sample, Scorecard
from dac_tasks.rules.scorecard.points.solver import solved
from dac_tasks.rules.scorecard.progress import Progress
from dac_tasks.rules.scorecard.search.agenda import Agenda
from dac_tasks.rules.scorecard.student.conjunctions import candidates
from dac_tasks.rules.scorecard.student.groups import groupings
from dac_tasks.rules.scorecard.student.objective import BASE_RIDGE, IDLE, Objective
from dac_tasks.rules.scorecard.student.selection import Pool, Regrouping, selected
from dac_tasks.rules.scorecard.tuning import Tuning

FIRST_BLOCKS, BLOCK_BITS = (300, 1_200), 4e10  # caps on time: on its clauses, and on their pairs times rows
ROW_MATCHES, FEW_MATCHES = 100, 10**8  # caps on memory: the candidates' matches for each row, or in all
OVERLAP = 0.8  # a cap on the Jaccard index of two rules' rows
PRECISION = 0.1  # of the points, as a share of the price: a cap on time
FINAL_PRECISION = 0.003  # a cap on time: of the points of the model that is kept, in the loss


class Student:
    def __init__(
        self,
        table: Table,
        sample: Sample,
        start: Mapping[Clause, float],
        least_rows: int,
        tuning: Tuning,
        progress: Progress,
    ) -> None:
        self._table, self._timing = table, progress.timing
        self._agenda = Agenda(table, least_rows, tuning.search_passes)
        points = {Clause(margin, ()): 0.0 for margin in range(table.margins)} | dict(start)
        self.clauses = list(points)  # the bases first
        self.card = Scorecard.of(table, sample, self.clauses, np.array(list(points.values())))
        self._first_block = int(np.clip((BLOCK_BITS / max(table.stored_rows, 1)) ** 0.5, *FIRST_BLOCKS))
        self._precision = FINAL_PRECISION if sample.fold == NO_FOLD else None
        self._hopefuls: list[Clause] = []
        self._count(self.clauses)

    @property
    def points(self) -> dict[Clause, float]:
        return dict(zip(self.clauses, self.card.points.tolist(), strict=True))

    def step(self, objective: Objective, offered: Sequence[Clause] = ()) -> None:
        """`offered` join the pool beside what the search finds."""
        table, points = self._table, self.points
        count = max(objective.tuning.candidates, len(points))
        with self._timing("search"):
            found = candidates(table, objective, self.card, points, self._hopefuls, self._agenda, count)
        with self._timing("group"):
            options = groupings(table, objective, self.card, points)[: count // 2]
        with self._timing("count"):
            for clause in self.clauses:
                for when in filter(objective.allows, table.terms.looser(clause.when)):
                    found.setdefault(Clause(clause.margin, when), clause)
            found = dict.fromkeys(one for one in offered if objective.allows(one.when)) | found
            found = self._affordable(found)
            self._count([*self.clauses, *found, *(clause for option in options for clause in option)])
            sound = {
                clause: rival for clause, rival in found.items() if self._is_sound(clause.when, objective)
            }
            options = [[one for one in option if self._is_sound(one.when, objective)] for option in options]
        self._choose(objective, sound, options)
        chosen = set(self.clauses)
        self._hopefuls = [clause for clause in sound if clause not in chosen][: count // 4]

    def calibrate(self) -> None:
        """Fits the bases to the labels, so that the mean scores are the classes' rates."""
        shards, bases = self._table.shards, np.arange(self._table.margins)
        sample = dataclasses.replace(self.card.sample, targets=None, earlier=self.card.totals)
        card = dataclasses.replace(self.card, sample=sample).taken(bases).with_points(np.zeros(len(bases)))
        blocks = overlaps(shards, card, bases, len(bases))[1]
        shifts = solved(shards, card, np.full(len(bases), BASE_RIDGE), blocks, precision=1e-4).points
        self.card = self.card.with_points(
            self.card.points + np.pad(shifts, (0, len(self.clauses) - len(bases)))
        )

    @property
    def _rows(self) -> Mapping[Antecedent, float]:
        return self._agenda.rows

    def _count(self, clauses: Sequence[Clause]) -> None:
        looser = (one for clause in clauses for one in self._table.terms.looser(clause.when))
        self._agenda.count([*(clause.when for clause in clauses), *looser], forget=True)

    def _affordable(self, found: dict[Clause, Clause | None]) -> dict[Clause, Clause | None]:
        """Without the broadest, if the shards could not keep the matches of all."""
        self._agenda.count(clause.when for clause in found)
        rows = np.array([self._rows[clause.when] for clause in found])
        order, fits = np.argsort(rows, kind="stable"), np.zeros(len(rows), bool)
        fits[order] = np.cumsum(rows[order]) <= max(ROW_MATCHES * self._table.rows, FEW_MATCHES)
        return dict(itertools.compress(found.items(), fits))

    def _is_sound(self, when: Antecedent, objective: Objective) -> bool:
        """Whether it has enough rows, and no condition that hardly changes them."""
        most = IDLE * min(self._rows[one] for one in self._table.terms.looser(when))
        return objective.constraints.rows <= self._rows[when] <= most

    def _choose(
        self,
        objective: Objective,
        found: Mapping[Clause, Clause | None],
        options: Sequence[Sequence[Clause]],
    ) -> None:
        table, terms, had = self._table, self._table.terms, len(self.clauses)
        clauses = list(dict.fromkeys([*self.clauses, *found, *(one for option in options for one in option)]))
        places = {clause: place for place, clause in enumerate(clauses)}
        is_group = np.array([terms.is_group(clause.when) for clause in clauses])
        anchors = np.arange(len(clauses))
        for clause, rival in found.items():
            if places[clause] >= had and rival is not None and table.margins <= places.get(rival, had) < had:
                anchors[places[clause]] = places[rival]
        anchors[: table.margins] = 0
        anchors[is_group[anchors]] = 0
        with self._timing("overlap"):
            points = np.append(self.card.points, np.zeros(len(clauses) - had))
            card = Scorecard.of(table, self.card.sample, clauses, points.copy())
            gradients, blocks = overlaps(table.shards, card, anchors, self._first_block)
        with self._timing("select"):
            ridges = np.array([objective.ridge(clause.when) for clause in clauses])
            costs = np.array([objective.cost(when, self._rows[when] / table.rows) for _, when in clauses])
            signs = np.array([objective.sign(clause.when) for clause in clauses], np.float64)
            chosen, is_rule = np.arange(len(clauses)) < had, np.arange(len(clauses)) >= table.margins
            for number, block in enumerate(blocks):
                own = block.members
                clashes = _clashes(block.counts, card.margins[own], table.rows, OVERLAP)
                clashes &= is_rule[own] & is_rule[own, None]
                pool = Pool(chosen[own], costs[own], signs[own], ~is_group[own], is_rule[own], clashes)
                moves = (
                    [] if number else _regroupings([clauses[at] for at in own], is_group[own], options, table)
                )
                room = objective.constraints.rules + table.margins - chosen.sum() + chosen[own].sum()
                pulls = gradients[own] + block.curvatures @ points[own]
                points[own] = selected(block.curvatures + np.diag(ridges[own]), pulls, pool, moves, int(room))
                chosen[own] = pool.chosen
        with self._timing("solve"):
            while True:
                kept = np.flatnonzero(chosen)
                numbers = np.cumsum(chosen) - 1
                parts = [_part(block, chosen[block.members], numbers) for block in blocks]
                self.card = solved(
                    table.shards,
                    card.taken(kept),
                    ridges[kept],
                    parts,
                    self._precision or PRECISION * objective.price,
                    guess=points[kept],
                )
                points[kept] = self.card.points
                if not (wrong := chosen & (points * signs < 0)).any():
                    break
                chosen &= ~wrong
        self.clauses = [clauses[place] for place in kept]


def _part(block: Block, kept: np.ndarray, numbers: np.ndarray) -> Block:
    both = np.ix_(kept, kept)
    return Block(numbers[block.members[kept]], block.curvatures[both], block.counts[both])


def _regroupings(
    clauses: Sequence[Clause], is_group: np.ndarray, options: Sequence[Sequence[Clause]], table: Table
) -> list[Regrouping]:
    def family(clause: Clause) -> tuple[int, int]:
        return clause.margin, table.terms.facts(clause.when[0]).column

    places, families = {clause: place for place, clause in enumerate(clauses)}, defaultdict(list)
    for place in np.flatnonzero(is_group).tolist():
        families[family(clauses[place])].append(place)
    return [
        Regrouping(np.array(families[family(option[0])]), np.array([places[one] for one in option]))
        for option in options
        if option
    ]


def _clashes(both: np.ndarray, margins: np.ndarray, rows: float, most: float) -> np.ndarray:
    """Pairs of one margin whose rows are nearly the same, or nearly opposite, by the Jaccard index."""
    own = np.diag(both)
    either, only = own + own[:, None] - both, own[:, None] - both
    is_opposite = np.minimum(only, only.T) > most * (np.minimum(only, only.T) + both + rows - either)
    clashes = ((both > most * either) | is_opposite) & (margins == margins[:, None])
    np.fill_diagonal(clashes, False)
    return clashes
