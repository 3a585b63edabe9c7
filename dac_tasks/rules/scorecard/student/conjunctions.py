"""
Candidates that add a term to a parent, or put a better one in the place of a rule's own. Parents are the
rules, the rules less a term, the best candidates that were not chosen, and the agenda's seeds.
"""

import itertools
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
BROAD, LEAST_ROOM = 0.005, 0.1  # tuned on time: a candidate with a smaller share of the rows takes less room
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

    def search(parent: Clause, old: Term) -> Search:
        common = agenda.rows(parent.when), tuning.ridge, price * tuning.value_cost
        if old:
            own = points[Clause(parent.margin, tuple(sorted([*parent.when, old])))]
            least, column = price * tuning.digit_cost, terms.facts(old).column
            return Search(parent, *common, least, objective.sign(parent.when), column, old, own)
        least = SEEN_SHARE * price * (1 + tuning.condition_cost * len(parent.when))
        return Search(parent, *common, least, objective.sign(parent.when))

    revisions = [
        (Clause(margin, rest), term)
        for margin, when in points
        if not terms.is_group(when)
        for term, rest in zip(when, shorter(when), strict=True)
    ]
    parents = [*points, *(parent for parent, _ in revisions), *hopefuls]
    parents += [
        Clause(margin, clause.when) for clause in points for margin in margins if margin != clause.margin
    ]
    growths = [
        (one, ())
        for one in dict.fromkeys(parents + agenda.seeds)
        if one.when and objective.has_room(one.when)
    ]
    searches = list(itertools.starmap(search, agenda.due(revisions + growths, tuning))) + [
        search(Clause(margin, ()), ())._replace(least_gain=SEEN_SHARE**2 * price, column=column)
        for margin in margins
        for column in np.flatnonzero(table.vocabulary.numeric).tolist()
    ]
    costs = (price * cost for cost in (tuning.digit_cost, tuning.condition_cost))
    layout = Layout.of(table.vocabulary, *costs, objective.constraints.rows)
    finds = scanned(table, card.fit, searches, layout, tuning)
    agenda.note(searches, finds)
    return _best(table, objective, searches, finds, count)


def _best(
    table: Table, objective: Objective, searches: Sequence[Search], finds: Finds, count: int
) -> dict[Clause, Clause | None]:
    promise = finds.gains / np.array([search.least_gain for search in searches])[finds.searches]
    is_paid = (
        promise * SEEN_SHARE > 1
    )  # such a find has room beside more of its search's, and may count as narrow
    order = np.lexsort((-promise, finds.searches))
    ranks = np.arange(len(order)) - np.searchsorted(finds.searches[order], finds.searches[order])
    order = order[ranks < FINDS_PER_SEARCH * (1 + is_paid[order])]
    order = order[np.argsort(-promise[order], kind="stable")]
    terms, found, room = table.terms, dict[Clause, Clause | None](), [count * share for share in ROOMS]
    for find, place in zip(order.tolist(), finds.searches[order].tolist(), strict=True):
        # Revisions, first terms and further terms are not measured alike, so each kind has room of its own.
        search = searches[place]
        if room[kind := 0 if search.old else 2 if search.parent.when else 1] <= 0:
            continue
        term, share, had = finds.term(find), float(finds.shares[find]), len(found)
        (margin, when), options = search.parent, [term]
        if terms.facts(term).values and 1 - share <= IDLE:
            options.append(terms.complement(term))
        joined = [one for option in options if (one := terms.joined(when, option))]
        if not when and terms.facts(term).conditions == 2:
            joined += terms.looser((term,))
        rival = Clause(margin, tuple(sorted([*when, search.old]))) if search.old else search.parent
        for one in filter(objective.allows, joined if search.old else [*joined, when]):
            found.setdefault(Clause(margin, one), rival if search.old or share > 0.5 else None)
        width = share * search.rows / table.rows / BROAD if is_paid[find] else 1
        room[kind] -= (len(found) - had) * min(max(width, LEAST_ROOM), 1)
    return found
