"""Lets some of a scorecard's rules make up for the others."""

import numpy as np

from dac_tasks.rules.scorecard.design import Rows
from dac_tasks.rules.scorecard.draft import Card
from dac_tasks.rules.scorecard.scaling import Scaling, nested_ranges
from dac_tasks.rules.scorecard.solving import conjugate_gradients, dot

STEPS = 30
PENALTY_SHARE = 0.1  # of a rule's own penalty, on moving its points


def imitating(card: Card, rows: Rows, totals: np.ndarray, curvatures: np.ndarray) -> Card:
    """The card with the points whose totals come closest to `totals`, by weighted least squares."""
    design, penalties = rows.design(card.terms), card.penalties * PENALTY_SHARE
    scaling = Scaling(nested_ranges(rows.vocabulary, card.terms), design.sums(curvatures), penalties)

    def mean(values: np.ndarray) -> float:
        return dot(values, curvatures) / float(curvatures.sum())

    def pull(gaps: np.ndarray) -> np.ndarray:
        return design.sums((gaps - mean(gaps)) * curvatures)

    points = card.points + conjugate_gradients(
        lambda move: pull(design.totals(move)) + penalties * move,
        lambda push: scaling.points(scaling.gradient(push)),
        pull(totals - design.totals(card.points)),
        None,
        STEPS,
    )
    return card._replace(base=mean(totals - design.totals(points)), points=points)
