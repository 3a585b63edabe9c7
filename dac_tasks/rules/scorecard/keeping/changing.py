"""
Which rules enter, leave or are altered. Changes are proposed on the training rows, the best first, from the
quadratic model that `selection` sweeps. Each is made only if the held-out rows pay for it too.
"""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.clauses import Clauses
from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.terms import Clause, cells_in
from dac_tasks.rules.scorecard.keeping.updating import RULE_RIDGE, VALUE_RIDGE, Points, Updated, Updater
from dac_tasks.rules.scorecard.points.gram import first_block, overlaps
from dac_tasks.rules.scorecard.points.scorecard import Fit, Scorecard
from dac_tasks.rules.scorecard.search.census import IDLE
from dac_tasks.rules.scorecard.student.objective import BASE_RIDGE
from dac_tasks.rules.scorecard.student.selection import LEAST_GAIN, Pool, Swept, clashes_of

# Tuned on moving windows of five logs.
READING = 0.005  # what a rule's cost counts, as a share of the price; a rule that is worth less makes way
TERM_PRICE = 0.3  # of each further column that is newly tested, as a share of the price
VALUE_PRICE = 1.5  # of each value that is newly named
HELD_OUT_GAIN = 2.0  # the least that a new rule must gain on the held-out rows
ENTRY_SHARE = 0.5  # of the move that a change asks for, as the search favours what chance has raised

FADED, FADED_ROWS = 0.02, 1_000  # caps: such points on so many rows say that a rule has no effect
LIKENESS = 0.7  # a cap on the correlation of a new rule's rows with those of a barred one
MOST_TRIES = 200  # a cap on time

Found = Mapping[Clause, Clause | None]  # candidates, each with the rule that it might replace


class Allowance(NamedTuple):
    held_out: float  # those rows against the training rows
    entries: float  # how many more rules may be added
    exits: float  # and how many of the starting model's be removed


def changes(
    updater: Updater, card: Scorecard, now: Updated, found: Found, allowance: Allowance
) -> dict[Clause, float | None]:
    """How far each clause's points move; None if it leaves. `card` has the points of `now`."""
    table, kept = updater.table, updater.kept
    rules = _nearest(updater, now.points, found.values())
    offered = [one for one in found if one not in now.points]
    clauses = [*rules, *offered, *(Clause(0, when) for when in kept.barred)]
    places, first, end = np.arange(len(clauses)), len(rules), len(rules) + len(offered)
    (gradients, rows, (block,)), (held_gradients, _, (held,)) = (
        overlaps(table, fit, Clauses.of(table.terms, clauses), places, len(clauses))
        for fit in (card.fit, functools.partial(_held_out_fit, card))
    )
    values = np.zeros(len(clauses))
    values[first:end] = [_new_values(updater, one, found[one]) for one in offered]
    pool = _pool(updater, clauses, range(first, end), rows, block.counts, now.jumped)
    further = [max(len({*one.when} - {*(found[one] or Clause(0, ())).when}) - 1, 0) for one in offered]
    pool.costs[first:end] += (
        updater.objective.price * TERM_PRICE * np.array(further) + VALUE_PRICE * values[first:end]
    )

    hessian = block.curvatures + np.diag(
        np.where(places < table.margins, BASE_RIDGE, RULE_RIDGE + VALUE_RIDGE * values)
    )
    for place in np.flatnonzero(
        [kept.has_pinned_points(one) for one in rules]
    ).tolist():  # it makes up for no other
        hessian[place], hessian[:, place], hessian[place, place] = 0, 0, 1
    scales, is_new = hessian.diagonal() ** -0.5, places >= first
    before = np.array([now.points.get(one, 0.0) for one in clauses]) * ~is_new
    swept = Swept.of(hessian * scales * scales[:, None], gradients * scales, pool)
    swept.line[:first] = (before / scales)[:first]

    def moves() -> np.ndarray:
        return np.where(pool.chosen, swept.line * scales, 0) - before

    def held_out_gain() -> float:
        return (own := moves()) @ (held_gradients - held.curvatures @ own / 2)

    room = updater.objective.constraints.rules + table.margins - len(now.points)
    price = max(updater.objective.price * allowance.held_out, HELD_OUT_GAIN)
    is_counted, may_leave = np.array([one in kept.rules for one in clauses]), pool.may_leave.copy()
    may_go = (np.abs(before) < FADED) & (rows >= FADED_ROWS) | is_new  # with no other in its place
    lengths = 1 + updater.objective.tuning.condition_cost * np.pad(further, (first, len(clauses) - end))
    for _ in range(MOST_TRIES):
        entered, left = np.sum(pool.chosen & is_new), ~pool.chosen & ~is_new
        pool.may_leave[:] = may_leave & (~is_counted | (np.sum(left & is_counted) < allowance.exits))
        pool.may_enter[:] &= entered < allowance.entries
        moved = _best_move(swept, may_go & pool.may_leave, entered - left.sum() < room, lengths)
        if not moved:
            break
        had = held_out_gain()
        swept.move(moved)
        if held_out_gain() - had <= price * pool.chosen[moved[-1]]:
            swept.move(moved[::-1])
            may_go[moved[-1]] = False
        pool.may_enter[moved] = False
    # The points with which the new rules come nearest to the old scores.
    own, nearest = np.flatnonzero(pool.chosen), np.zeros(len(clauses))
    overlap = hessian - np.diag(VALUE_RIDGE * values)
    nearest[own] = np.linalg.solve(overlap[np.ix_(own, own)], overlap[own] @ before)
    final = (ENTRY_SHARE * moves() + (1 - ENTRY_SHARE) * (nearest - before)).tolist()
    return {
        clauses[at]: final[at] if pool.chosen[at] else None for at in np.flatnonzero(pool.chosen | ~is_new)
    }


def _pool(
    updater: Updater,
    clauses: Sequence[Clause],
    offered: range,
    rows: np.ndarray,
    counts: np.ndarray,
    jumped: Collection[Clause],
) -> Pool:
    """The model's clauses stand before the `offered` ones, and the barred rules after them."""
    table, objective, places = updater.table, updater.objective, np.arange(len(clauses))
    is_rule, is_new = places >= table.margins, places >= offered.start
    costs, _, signs = objective.charges(Clauses.of(table.terms, clauses), rows / table.rows)
    may_enter = np.isin(places, offered) & (rows >= objective.constraints.rows) & (rows <= IDLE * table.rows)
    may_enter &= ~_like_barred(updater, clauses, counts, offered.stop)
    may_leave = is_rule & [not updater.kept.is_pinned(one) and one not in jumped for one in clauses]
    clashes = _clashes(updater, clauses, counts) & is_rule & is_rule[:, None]
    costs *= np.where(rows > 0, READING, -READING)  # a rule without rows may be one for another season
    return Pool(~is_new, costs + is_new * objective.price, signs, may_enter, may_leave, clashes)


def _best_move(swept: Swept, may_go: np.ndarray, has_room: bool, lengths: np.ndarray) -> list[int]:
    """
    The place that leaves, the one that enters, or both; none if no move gains. The best gains most for its
    length, or one conjunction would take the place of two plain rules.
    """
    chosen, _, signs, may_enter, may_leave, _ = swept.pool
    others = may_enter & ~chosen
    gains = (
        swept.gains()
        / lengths
        * ((chosen & may_go) | (others & has_room & (swept.rivals == 0) & (swept.line * signs >= 0)))
    )
    options = [(LEAST_GAIN, list[int]()), (gains.max(), [int(gains.argmax())])]
    leaving, entering = np.flatnonzero(chosen & may_leave), np.flatnonzero(others & (swept.rivals < 2))
    if len(leaving) and len(entering):
        swaps = swept.swap_gains(leaving, entering) / lengths[entering]
        line, column = np.unravel_index(swaps.argmax(), swaps.shape)
        options.append((swaps.max(), [int(leaving[line]), int(entering[column])]))
    return max(options, key=lambda option: option[0])[1]


def _nearest(updater: Updater, points: Points, rivals: Collection[Clause | None]) -> list[Clause]:
    """The bases, and the rules that one block holds: the candidates' rivals, the weakest and strongest."""
    facts, wanted = updater.table.terms.facts, set(rivals)
    bases, rules = list(points)[: updater.table.margins], list(points)[updater.table.margins :]
    if len(rules) <= (most := first_block(updater.table)):
        return [*bases, *rules]
    rules.sort(key=lambda one: points[one] ** 2 * min(facts(term).rows for term in one.when))
    ends = [*rules[: most // 4], *rules[most // 4 - most :]]
    return list(dict.fromkeys([*bases, *(one for one in rules if one in wanted), *ends]))


def _new_values(updater: Updater, clause: Clause, rival: Clause | None) -> int:
    """How many values it names, beyond one a set, or else moves into or out of its rival's sets."""
    facts = updater.table.terms.facts
    old = {facts(term).column: term for term in (rival.when if rival else ())}
    count = 0
    for term in clause.when:
        own = facts(term).values
        if own and facts(term).column in old:
            own = min(own, len(np.setxor1d(cells_in(term), cells_in(old[facts(term).column]))))
        count += max(own - 1, 0)
    return count


def _clashes(updater: Updater, clauses: Sequence[Clause], counts: np.ndarray) -> np.ndarray:
    """Beside the usual ones, sets of one column that stand alone and have rows in common."""
    terms, margins = updater.table.terms, np.array([one.margin for one in clauses])
    columns = np.array(
        [terms.facts(one.when[0]).column if terms.is_group(one.when) else np.nan for one in clauses]
    )
    shared = (columns == columns[:, None]) & (margins == margins[:, None]) & (counts > 0)
    np.fill_diagonal(shared, False)
    return clashes_of(counts, margins, updater.table.rows) | shared


def _like_barred(updater: Updater, clauses: Sequence[Clause], counts: np.ndarray, first: int) -> np.ndarray:
    """
    Whether each has about the rows of a barred rule, or about the others; or tests that rule's columns, and
    takes in most of its rows or lies mostly within them. The barred rules stand from `first` on.
    """
    rows, own, both = updater.table.rows, np.diag(counts), counts[first:]
    spreads = np.sqrt(np.maximum(own * (rows - own), 1e-9))
    is_like = np.abs(rows * both - own * own[first:, None]) > LIKENESS * spreads * spreads[first:, None]
    columns = [{updater.table.terms.facts(term).column for term in one.when} for one in clauses]
    is_same = np.array([[one == other for one in columns] for other in columns[first:]], bool).reshape(
        both.shape
    )
    return (is_like | (is_same & (2 * both > np.minimum(own, own[first:, None])))).any(axis=0)


def _held_out_fit(card: Scorecard, shard: Shard) -> Fit:
    fit = card.fit(shard)
    return fit._replace(training=np.float32(card.sample.trust) * fit.held_out)
