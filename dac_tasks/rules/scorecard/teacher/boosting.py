"""
Gradient boosting (Friedman 2001). A round moves the factors' effects. It then grows rules by a beam search,
fits their points together under a ridge, and takes a part of that step. The ridge falls from round to round,
so broad rules come first. Beside the beam, a round takes ever more *sure* rules: narrow ones that chance
cannot explain, and that need no such caution. That is how many rows come to give many rules.
"""

import dataclasses
import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.data.terms import Clause, shorter
from dac_tasks.rules.scorecard.points.gram import overlaps
from dac_tasks.rules.scorecard.points.scorecard import Sample, Scorecard
from dac_tasks.rules.scorecard.points.solver import solved
from dac_tasks.rules.scorecard.progress import Progress
from dac_tasks.rules.scorecard.search.agenda import Agenda
from dac_tasks.rules.scorecard.search.histograms import Layout
from dac_tasks.rules.scorecard.search.scanning import Finds, Search, scanned
from dac_tasks.rules.scorecard.teacher.effects import Effects
from dac_tasks.rules.scorecard.teacher.factors import Factors
from dac_tasks.rules.scorecard.tuning import Tuning

STIFFEST = 1_000.0  # a cap on the first ridge: points of about 0.03
FIRST_BLOCK = 200  # a cap on time
CHILDREN = 4  # a cap for one parent, which keeps the beam varied
SURE_DEPTH, FIRST_SURE, MOST_SURE = 3, 5, 10_000  # caps on the levels of sure rules, and on a level's rules
SURE_RIDGE = 1.0  # tuned on validation rows of flights
LEAST_SURE = 4.0  # a cap: the least gain of a sure rule, and of each further value that it names
COSTS, VALUE_COST = (
    (0.1, 2.0),
    1.0,
)  # tuned, in the loss: a digit, a range's second end; a set's further value

Found = dict[Clause, float]  # each with about its rows


@dataclass(frozen=True)
class Totals:
    """Of the teacher after some steps. A shard keeps the last two, and works lost ones out again."""

    sample: Sample
    steps: tuple[Callable[[Shard, np.ndarray], None], ...] = ()
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self, shard: Shard) -> np.ndarray:
        def found() -> np.ndarray:
            if not self.steps:
                return self.sample.fit(shard).totals
            totals = dataclasses.replace(self, steps=self.steps[:-1])(shard).copy()
            self.steps[-1](shard, totals)
            return totals

        count = len(self.steps)
        return shard.cached(f"totals {self.sample.fold[1]} {count % 2}", f"{self.key} {count}", found)


class Teacher:
    def __init__(
        self,
        table: Table,
        sample: Sample,
        factors: Factors,
        least_rows: int,
        tuning: Tuning,
        progress: Progress,
    ) -> None:
        self._table, self._tuning, self._timing = table, tuning, progress.timing
        self._agenda, self.rule_count = Agenda(table, least_rows, tuning.sure_passes), 0
        # The teacher is free of monotone columns: the student keeps to them.
        layout = Layout.of(table.vocabulary, *COSTS, least_rows / 2)
        self._layout = layout._replace(directions=np.zeros_like(layout.directions))
        self.effects, self.totals = Effects(table, factors), Totals(sample)
        self.sure: dict[Clause, float] = {}  # with their gains
        self._sure_parents: dict[Clause, None] = {}
        rates = table.class_weights / max(table.class_weights.sum(), 1e-300)
        curvature = sample.trust * table.class_weights @ (1 - rates) / len(rates)
        self._first_ridge, self._turn = min(tuning.first_ridge * curvature, STIFFEST), 0

    @property
    def sample(self) -> Sample:
        """With the totals so far."""
        return dataclasses.replace(self.totals.sample, earlier=self.totals)

    def widen(self, factors: Factors) -> None:
        """With crosses. The common pairs of values of the first become parents, as a route is to a delay."""
        self.effects.widen(factors)
        for first, second in factors.common_pairs(self._table):
            for margin in range(self._table.margins):
                self._sure_parents[Clause(margin, ((first, first + 1), (second, second + 1)))] = None

    def step(self) -> None:
        table, tuning = self._table, self._tuning
        ridge = max(self._first_ridge * tuning.ridge_fall**self._turn, tuning.last_ridge)
        self._turn += 1
        if not table.vocabulary.numeric.all():
            with self._timing("effects"):
                self._take(self.effects.step(self.sample).add)
        with self._timing("beam"):
            broad, sure = self._grown(ridge)
        with self._timing("boost"):
            rules = broad | sure
            clauses = [*(Clause(margin, ()) for margin in range(table.margins)), *rules]
            ridges = [1.0] * table.margins + [
                (SURE_RIDGE if one in sure else ridge) * table.terms.cell_count(one.when) for one in rules
            ]
            card = Scorecard.of(table, self.sample, clauses, np.zeros(len(clauses)))
            blocks = overlaps(table.shards, card, np.arange(len(clauses)), FIRST_BLOCK)[1]
            card = solved(table.shards, card, np.array(ridges), blocks, precision=0.1)
            self.rule_count += len(rules)
            rate = tuning.rate + (1 - tuning.rate) * len(sure) / (len(rules) + FIRST_BLOCK)
            # Without the totals that it was fitted on, or each step would hold all before it.
            self._take(dataclasses.replace(card, sample=self.totals.sample, points=card.points * rate).add)

    def _take(self, step: Callable[[Shard, np.ndarray], None]) -> None:
        self.totals = dataclasses.replace(self.totals, steps=(*self.totals.steps, step))

    def _grown(self, ridge: float) -> tuple[Found, Found]:
        """The beam's rules and the sure ones, level by level, from the same passes."""
        table, tuning, agenda = self._table, self._tuning, self._agenda
        agenda.count(parent.when for parent in self._sure_parents)
        is_early = self._turn <= tuning.settling_rounds
        parents = {} if is_early else dict.fromkeys([*reversed(self._sure_parents), *agenda.seeds])
        beam = {Clause(margin, ()): float(table.rows) for margin in range(table.margins)}
        loose = agenda.due(
            [
                Search(one, agenda.rows[one.when], tuning.last_ridge, LEAST_SURE, LEAST_SURE)
                for one in parents
            ],
            is_thrifty=True,
        )
        broad, sure = Found(), Found()
        width, most_sure = (
            tuning.width * table.margins**0.5,
            min(FIRST_SURE * 2 ** (self._turn - tuning.settling_rounds), MOST_SURE),
        )
        for level in range(tuning.depth):
            searches = [
                *(Search(parent, rows, ridge, VALUE_COST, 0.0) for parent, rows in beam.items()),
                *loose,
            ]
            if not searches:
                break
            finds, stiff = scanned(table, self.sample.fit, searches, self._layout), len(beam)
            if not level:
                agenda.note(searches, finds)
            beam = self._children(searches, finds, self._best(finds, stiff, level), broad, width)
            narrow = self._children(searches, finds, self._sure(finds, stiff), sure, most_sure)
            further = narrow.items() if level + 1 < SURE_DEPTH else ()
            loose = [Search(one, rows, tuning.last_ridge, LEAST_SURE, LEAST_SURE) for one, rows in further]
        for margin, when in sure:
            self._sure_parents |= {Clause(margin, one): None for one in shorter(when) if one}
        # The factors' effects see to single columns' values.
        return {one: rows for one, rows in broad.items() if not table.terms.is_group(one.when)}, sure

    def _best(self, finds: Finds, searches: int, level: int) -> np.ndarray:
        """Of the first searches; those on a random share of the columns come first."""
        table, purpose = self._table, f"columns {self.totals.sample.fold} {self._turn} {level}"
        draws = uniform(finds.searches * table.columns + finds.columns, table.encoder.seed, purpose)
        order = np.lexsort((finds.searches, -finds.gains, draws >= self._tuning.column_share))
        return order[finds.searches[order] < searches]

    def _sure(self, finds: Finds, searches: int) -> np.ndarray:
        """Of the later searches. The k-th must gain ln(cells / k) (Benjamini and Hochberg 1995)."""
        order = np.lexsort((finds.searches, -finds.gains))
        order = order[finds.searches[order] >= searches]
        bars = np.log(
            self._table.stored_rows * self._table.columns / (len(self.sure) + 1 + np.arange(len(order)))
        )
        return order[: np.flatnonzero(finds.gains[order] > bars).max(initial=-1) + 1]

    def _children(
        self, searches: list[Search], finds: Finds, order: np.ndarray, found: Found, most: float
    ) -> Found:
        """So many of the finds as rules, which are also added to `found`."""
        terms, children, taken = self._table.terms, Found(), Counter[int]()
        for find in order.tolist():
            place, term, share = int(finds.searches[find]), finds.term(find), float(finds.shares[find])
            search, sides = searches[place], {term: share}
            if len(children) >= most:
                break
            if search.parent.when and taken[place] >= CHILDREN:
                continue
            if terms.facts(term).values and not search.least_gain:
                sides[terms.complement(term)] = 1 - share
            for side, own in sides.items():
                child = Clause(search.parent.margin, terms.joined(search.parent.when, side) or ())
                if child.when and child not in found:
                    children[child] = found[child] = search.rows * own
                    taken[place] += 1
                    if search.least_gain:
                        self.sure[child] = float(finds.gains[find])
        return children
