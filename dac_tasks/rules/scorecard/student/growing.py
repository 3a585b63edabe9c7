"""One scorecard as it grows. A round gathers a pool of candidates, chooses from it, and fits the points."""

import dataclasses
import itertools
import operator
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from dac_tasks.rules.scorecard.data.table import NO_FOLD, Table
from dac_tasks.rules.scorecard.data.terms import Antecedent, Clause
from dac_tasks.rules.scorecard.points.gram import Block, first_block, overlaps
from dac_tasks.rules.scorecard.points.scorecard import Sample, Scorecard
from dac_tasks.rules.scorecard.points.solver import solved
from dac_tasks.rules.scorecard.progress import Progress
from dac_tasks.rules.scorecard.search.agenda import Agenda
from dac_tasks.rules.scorecard.student.conjunctions import candidates
from dac_tasks.rules.scorecard.student.groups import groupings
from dac_tasks.rules.scorecard.student.objective import BASE_RIDGE, IDLE, Objective
from dac_tasks.rules.scorecard.student.selection import Pool, Regrouping, clashes_of, selected

NEAR = 1.25  # a cap on time: in a long model, on the rows of a looser rule that is tried, against the rule's
PRECISION = 0.1  # a cap on time: of the points, as a share of the price
FINAL_PRECISION = 0.003  # a cap on time: of the points of the model that is kept, in the loss


class Student:
    def __init__(
        self, table: Table, sample: Sample, start: Mapping[Clause, float], agenda: Agenda, progress: Progress
    ) -> None:
        self._table, self._agenda, self._timing = table, agenda, progress.timing
        points = {Clause(margin, ()): 0.0 for margin in range(table.margins)} | dict(start)
        self.clauses = list(points)  # the bases first
        self.card = Scorecard.of(table, sample, self.clauses, np.array(list(points.values())))
        self._precision = FINAL_PRECISION if sample.fold == NO_FOLD else None
        self._hopefuls: list[Clause] = []

    @property
    def points(self) -> dict[Clause, float]:
        return dict(zip(self.clauses, self.card.points.tolist(), strict=True))

    def step(self, objective: Objective, offered: Sequence[Clause] = ()) -> None:
        """`offered` join the pool beside what the search finds."""
        found, idle = self.found(objective, offered)
        count = max(objective.tuning.candidates, len(self.clauses))
        with self._timing("group"):
            options = groupings(self._table, objective, self.card, self.points)[: count // 2]
        self._choose(objective, found, options, idle)
        chosen = set(self.clauses)
        self._hopefuls = [clause for clause in found if clause not in chosen][: count // 4]

    def found(
        self, objective: Objective, offered: Sequence[Clause] = ()
    ) -> tuple[dict[Clause, Clause | None], Collection[Clause]]:
        """Candidates, each with the rule that it might replace; and the clauses with an idle condition."""
        table, points, rows = self._table, self.points, self._agenda.rows
        count = max(objective.tuning.candidates, len(points))
        with self._timing("count"):
            looser = self._counted(self.clauses, self._hopefuls)
        with self._timing("search"):
            found = candidates(table, objective, self.card, points, self._hopefuls, self._agenda, count)
        with self._timing("count"):
            nearest = sorted(
                (
                    (rows(when) / max(rows(one.when), 1), one, when)
                    for one, own in looser.items()
                    for when in own
                ),
                key=operator.itemgetter(0),
            )
            for rank, (ratio, clause, when) in enumerate(nearest):
                if (rank < objective.tuning.candidates or ratio < NEAR) and objective.allows(when):
                    found.setdefault(Clause(clause.margin, when), clause)
            found = dict.fromkeys(one for one in offered if objective.allows(one.when)) | found
            idle = self._idle([*self.clauses, *found])
            if spared := {
                idle[one]: rival
                for one, rival in found.items()
                if one in idle and objective.allows(idle[one].when)
            }:
                found |= {one: rival for one, rival in spared.items() if one not in found}
                idle = self._idle([*self.clauses, *found])
        return {clause: rival for clause, rival in found.items() if clause not in idle}, idle

    def calibrate(self) -> None:
        """Fits the bases to the labels, so that the mean scores are the classes' rates."""
        table, bases = self._table, self.clauses[: self._table.margins]
        card = dataclasses.replace(self.card, sample=dataclasses.replace(self.card.sample, targets=None))
        blocks = overlaps(table, card.fit, bases, np.arange(len(bases)), len(bases)).blocks
        ridges = BASE_RIDGE * (np.arange(len(self.clauses)) < len(bases))
        self.card = solved(table.shards, card, ridges, blocks, precision=1e-4)

    def _counted(
        self, clauses: Sequence[Clause], others: Sequence[Clause] = ()
    ) -> dict[Clause, list[Antecedent]]:
        """Each clause without each of its conditions. The agenda counts those, the clauses and the others."""
        looser = {one: self._table.terms.looser(one.when) for one in clauses}
        self._agenda.count([*(one.when for one in (*looser, *others)), *itertools.chain(*looser.values())])
        return looser

    def _idle(self, clauses: Sequence[Clause]) -> dict[Clause, Clause]:
        """Those with a condition that hardly changes their rows, each without it. Rough counts show none."""
        looser, rows = self._counted(clauses) if self._agenda.is_exact else {}, self._agenda.rows
        nearest = {one: min(own, key=rows) for one, own in looser.items() if own}
        return {
            one: Clause(one.margin, when)
            for one, when in nearest.items()
            if rows(one.when) > IDLE * rows(when)
        }

    def _choose(
        self,
        objective: Objective,
        found: Mapping[Clause, Clause | None],
        options: Sequence[Sequence[Clause]],
        idle: Collection[Clause],
    ) -> None:
        table, terms, had = self._table, self._table.terms, len(self.clauses)
        clauses = list(dict.fromkeys([*self.clauses, *found, *itertools.chain(*options)]))
        places = {clause: place for place, clause in enumerate(clauses)}
        is_group = np.array([terms.is_group(clause.when) for clause in clauses])
        anchors = np.arange(len(clauses))
        for clause, rival in found.items():
            if places[clause] >= had and rival is not None and table.margins <= places.get(rival, had) < had:
                anchors[places[clause]] = places[rival]
        anchors[: table.margins] = 0
        anchors[is_group[anchors]] = 0
        with self._timing("overlap"):
            gradients, rows, blocks = overlaps(table, self.card.fit, clauses, anchors, first_block(table))
        with self._timing("select"):
            before = np.append(self.card.points, np.zeros(len(clauses) - had))
            margins, points = np.array([clause.margin for clause in clauses]), before.copy()
            costs, ridges, signs = objective.charges([clause.when for clause in clauses], rows / table.rows)
            chosen, is_rule = np.arange(len(clauses)) < had, np.arange(len(clauses)) >= table.margins
            chosen[[places[one] for one in idle if one in places]] = False
            may_enter, room = (
                ~is_group
                & (rows >= objective.constraints.rows)
                & (np.array([one not in idle for one in clauses])),
                objective.constraints.rules + table.margins - chosen.sum(),
            )
            for number, (own, curvatures, counts) in enumerate(blocks):
                clashes = clashes_of(counts, margins[own], table.rows) & is_rule[own] & is_rule[own, None]
                pool = Pool(chosen[own], costs[own], signs[own], may_enter[own], is_rule[own], clashes)
                moves = (
                    [] if number else _regroupings([clauses[at] for at in own], is_group[own], options, table)
                )
                room += pool.chosen.sum()
                pulls = gradients[own] + curvatures @ points[own]
                points[own] = selected(curvatures + np.diag(ridges[own]), pulls, pool, moves, int(room))
                chosen[own], room = pool.chosen, room - pool.chosen.sum()
        with self._timing("solve"):
            while True:
                kept, numbers = np.flatnonzero(chosen), np.cumsum(chosen) - 1
                self.clauses = [clauses[place] for place in kept]
                self.card = solved(
                    table.shards,
                    Scorecard.of(table, self.card.sample, self.clauses, before[kept]),
                    ridges[kept],
                    [_part(block, chosen[block.members], numbers) for block in blocks],
                    self._precision or PRECISION * objective.price,
                    guess=points[kept],
                )
                points[kept] = self.card.points
                if not (wrong := chosen & (points * signs < 0)).any():
                    break
                chosen &= ~wrong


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
