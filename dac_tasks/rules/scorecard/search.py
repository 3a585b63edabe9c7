"""Chooses a scorecard's rules and penalties, from rows that fit in memory."""

import numpy as np
import pyarrow as pa

from dac_tasks.rules.model import Model
from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scorecard.design import Rows
from dac_tasks.rules.scorecard.draft import Card, Draft, Piece
from dac_tasks.rules.scorecard.growth import Grower
from dac_tasks.rules.scorecard.imitation import imitating
from dac_tasks.rules.scorecard.learner import Learner, derivatives
from dac_tasks.rules.scorecard.refining import refine
from dac_tasks.rules.scorecard.selection import select
from dac_tasks.rules.scorecard.tuning import tune
from dac_tasks.rules.scorecard.values import single_values
from dac_tasks.rules.scorecard.vocabulary import Vocabulary, first_of_each, learn_vocabulary, tidied
from dac_tasks.settings import Settings

MOST_VALUES = 70_000
MOST_MINED = 3_000
LONGEST = 8
LARGEST_SELECTION = 2_000  # selection takes time with the square of the budget
LARGEST_BLEND = 20_000  # up to here, a selection is filled up with the best values; beyond, rules are pruned
RULES_WITHOUT_SIGNAL = 5
NEGLIGIBLE = 0.002  # of the variance that the rules' points add up to
JOINT_STEPS = 40


def search(rows: pa.Table, labels: np.ndarray, ids: np.ndarray, mined: Model, settings: Settings) -> Draft:
    """Beyond two classes, each gets its rules against the rest, and then all points are fitted together."""
    sizes = np.bincount(labels, minlength=len(mined.classes))
    budget, width = settings.rule_limit or MOST_VALUES, min(settings.length_limit or LONGEST, LONGEST)
    vocabulary, least = learn_vocabulary(rows, mined.description.named("numeric"), max(budget, MOST_VALUES))
    two = len(sizes) == 2
    rarest_first = [mined.classes.index(mined.positive)] if two else np.argsort(sizes, kind="stable").tolist()
    cards = {label: _empty_card(sizes, label, width) for label in rarest_first}

    held = Rows(vocabulary, vocabulary.cells_of(rows, len(labels)))
    if vocabulary.conditions:
        offered = _mined_terms(mined, vocabulary, width)
        values, grower = single_values(held, least, width), Grower(held, offered)
        draws = uniform(ids, settings.seed, "tuning")
        for done, label in enumerate(rarest_first):
            share = budget // (len(cards) - done)  # what a class leaves unused goes to the others
            if share and 0 < sizes[label] < len(labels):
                learner, beats_chance = tune(
                    held, values, grower, offered, labels == label, draws, settings.seed
                )
                share = share if beats_chance else min(share, RULES_WITHOUT_SIGNAL)
                cards[label] = _within(share, held, grower, learner, settings.seed)
                budget -= len(cards[label].terms)

    piece = Piece({label: held.design(card.terms) for label, card in cards.items()}, labels)
    draft = Draft(vocabulary, cards, piece.counts(len(sizes)), len(labels))
    return (draft if two else refine(draft, lambda f: f(piece), JOINT_STEPS)).narrowed()


def _empty_card(sizes: np.ndarray, label: int, width: int) -> Card:
    odds, none = (sizes[label] + 0.5) / (sizes.sum() - sizes[label] + 0.5), np.zeros(0)
    return Card(np.zeros((0, width), np.int32), float(np.log(odds)), none, none, none, none)


def _mined_terms(mined: Model, vocabulary: Vocabulary, width: int) -> np.ndarray:
    position = {condition: at for at, condition in enumerate(vocabulary.conditions)}
    lines = [
        [position[condition] for condition in rule.when] + [-1] * (width - len(rule.when))
        for rule in mined.rules
        if 1 < len(rule.when) <= width and all(condition in position for condition in rule.when)
    ]
    terms = tidied(np.array(lines[:MOST_MINED], np.int32).reshape(-1, width))
    return terms[first_of_each(terms)]


def _within(budget: int, rows: Rows, grower: Grower, learner: Learner, seed: int) -> Card:
    """At most `budget` rules, and none that make no difference."""
    card, design = _without_repeats(learner.card()), learner.design
    _, curvatures = derivatives(learner.totals, learner.targets)
    weights = design.sums(curvatures)
    recurrence = np.append(learner.prior.values.recurrence, np.ones(len(learner.grown.terms)))
    worth = (card.points + card.novelty) ** 2 * weights * recurrence
    rising = np.argsort(worth, kind="stable")
    needed = rising[np.cumsum(worth[rising]) > NEGLIGIBLE * worth.sum()]
    if budget < min(len(needed), LARGEST_SELECTION + 1):
        return select(rows, grower, learner, budget, seed)
    kept = np.sort(needed[-budget:])
    pruned = Card(card.terms[kept], card.base, *(field[kept] for field in card[2:]))
    if len(kept) == len(needed) or budget > LARGEST_BLEND:
        # The base takes over what the dropped rules gave the average row.
        return pruned._replace(
            base=card.base + np.delete(card.points * weights, kept).sum() / curvatures.sum()
        )
    # Pruning spends many rules on the small steps of numeric columns, which selection covers with few.
    core = select(rows, grower, learner, LARGEST_SELECTION // 2, seed)
    ranges = (rows.vocabulary.is_range[card.terms] & (card.terms >= 0)).any(axis=1)
    others = needed[~ranges[needed]][::-1]
    kept = first_of_each(np.concatenate([core.terms, card.terms[others]]))[:budget]

    def blended(field: str) -> np.ndarray:
        return np.concatenate([getattr(core, field), getattr(card, field)[others]])[kept]

    blend = Card(blended("terms"), core.base, *map(blended, Card._fields[2:]))
    return imitating(blend, rows, learner.totals, curvatures)


def _without_repeats(card: Card) -> Card:
    """A conjunction may be both grown and crossed. Its first copy takes the points of both."""
    order = np.lexsort(card.terms.T)
    repeats = np.flatnonzero((np.diff(card.terms[order], axis=0) == 0).all(axis=1))
    first, second = order[repeats], order[repeats + 1]
    points, penalties = card.points.copy(), card.penalties.copy()
    points[first] += points[second]
    points[second] = 0
    penalties[first] = 1 / (1 / penalties[first] + 1 / penalties[second])
    return card._replace(points=points, penalties=penalties)
