"""
Candidates that add a term to a parent, or put a better one in the place of a rule's own. Parents are the
rules, the rules less a term, the best candidates that were not chosen, and the agenda's seeds.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.data.terms import Clause, Term, shorter
from dac_tasks.rules.scorecard.points.scorecard import Scorecard
from dac_tasks.rules.scorecard.search.agenda import Agenda
from dac_tasks.rules.scorecard.search.histograms import Layout
from dac_tasks.rules.scorecard.search.scanning import Finds, Search, scanned
from dac_tasks.rules.scorecard.student.objective import IDLE, Objective

FINDS_PER_SEARCH = 3  # a cap, which keeps the pool varied
ROOMS = 0.3, 0.25, 1.0  # tuned on validation rows: for revisions, first terms and further terms
# Derived: beside the other rules, a candidate's gain can be some four times what its parent's rows show.
SEEN_SHARE = 0.25


def candidates(
    table: Table,
    objective: Objective,
    card: Scorecard,
    points: Mapping[Clause, float],
    hopefuls: Sequence[Clause],
    agenda: Agenda,
    count: int,
) -> dict[Clause, Clause | None]:
    """About so many, the best first, each with the rule that it might replace."""
    terms, margins, price, tuning = table.terms, range(table.margins), objective.price, objective.tuning

    def search(parent: Clause, least: float, column: int = -1, old: Term = (), points: float = 0.0) -> Search:
        rows, sign = agenda.rows[parent.when], objective.sign(parent.when)
        return Search(parent, rows, tuning.ridge, price * tuning.value_cost, least, sign, column, old, points)

    revisions = [
        search(
            Clause(margin, rest),
            price * tuning.digit_cost,
            column=terms.facts(term).column,
            old=term,
            points=own,
        )
        for (margin, when), own in points.items()
        if not terms.is_group(when)
        for term, rest in zip(when, shorter(when), strict=True)
    ]
    parents = [*points, *(one.parent for one in revisions), *hopefuls]
    parents += [Clause(margin, clause.when) for clause in points for margin in margins]
    growths = [
        search(parent, SEEN_SHARE * price * (1 + tuning.condition_cost * len(parent.when)))
        for parent in dict.fromkeys(parents + agenda.seeds)
        if parent.when and objective.has_room(parent.when)
    ]
    searches = agenda.due(revisions + growths) + [
        search(Clause(margin, ()), SEEN_SHARE**2 * price, column=column)
        for margin in margins
        for column in np.flatnonzero(table.vocabulary.numeric).tolist()
    ]
    costs = (price * cost for cost in (tuning.digit_cost, tuning.condition_cost))
    layout = Layout.of(table.vocabulary, *costs, objective.constraints.rows)
    finds = scanned(table, card.fit, searches, layout)
    agenda.note(searches, finds)
    return _best(table, objective, searches, finds, count)


def _best(
    table: Table, objective: Objective, searches: Sequence[Search], finds: Finds, count: int
) -> dict[Clause, Clause | None]:
    promise = finds.gains / np.array([search.least_gain for search in searches])[finds.searches]
    terms, taken, found = table.terms, np.zeros(len(searches), np.int64), dict[Clause, Clause | None]()
    # Revisions, first terms and further terms are not measured alike, so each kind has room of its own.
    kinds = np.array([0 if search.old else 2 if search.parent.when else 1 for search in searches])
    room = [count * share for share in ROOMS]
    for find in np.lexsort((finds.searches, -promise)).tolist():
        place, share, had = finds.searches[find], finds.shares[find], len(found)
        taken[place] += 1
        if taken[place] > FINDS_PER_SEARCH or room[kinds[place]] <= 0:
            continue
        search, term = searches[place], finds.term(find)
        (margin, when), options = search.parent, [term]
        if terms.facts(term).values and 1 - share <= IDLE:
            options.append(terms.complement(term))
        joined = [one for option in options if (one := terms.joined(when, option))]
        if not when and terms.facts(term).conditions == 2:
            joined += terms.looser((term,))
        rival = Clause(margin, tuple(sorted([*when, search.old]))) if search.old else search.parent
        for one in filter(objective.allows, joined if search.old else [*joined, when]):
            found.setdefault(Clause(margin, one), rival if search.old or share > 0.5 else None)
        room[kinds[place]] -= len(found) - had
    return found
