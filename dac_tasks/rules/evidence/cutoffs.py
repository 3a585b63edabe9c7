"""Chooses the score from which a row is flagged as positive."""

import numpy as np

from dac_tasks.errors import DacError
from dac_tasks.rules.evidence.ranking import Ranking
from dac_tasks.settings import Settings, flag

MOST_DECIMALS = 17  # derived: a double has no more digits


def check_cutoff(settings: Settings, classes: int, source: object) -> None:
    if settings.cutoff_by and classes > 2:
        raise DacError(
            f"{source} has {classes} classes, and a cutoff needs two. Leave out {flag(settings.cutoff_by)}."
        )


def stated_cutoff(settings: Settings, preset: str) -> float | None:
    """
    One that needs no rows. Where scores are probabilities, flagging a row pays from a false alarm's cost over
    both errors' costs on (Elkan 2001).
    """
    if settings.costs and preset == "scorecard":
        return float(f"{settings.costs[0] / sum(settings.costs):.6g}")
    return settings.cutoff


def best_cutoff(ranking: Ranking, settings: Settings) -> float:
    """The one that costs least on these rows, or flags most nearly the share. Equal scores go together."""
    missed, passed = (np.append(0, line.cumsum()) for line in (ranking.positives, ranking.negatives))
    if settings.costs:
        losses = settings.costs[0] * (passed[-1] - passed) + settings.costs[1] * missed
    else:
        losses = np.abs(1 - (missed + passed) / (missed[-1] + passed[-1]) - settings.flag_share)
    first = int(losses.argmin())
    return _between(*np.concatenate([[0.0], ranking.scores, [1.0]])[first : first + 2].tolist())


def _between(low: float, high: float) -> float:
    """A short number well away from both, so that no engine's rounding moves a row across it."""
    middle = (low + high) / 2
    near = (round(middle, decimals) for decimals in range(1, MOST_DECIMALS))
    return next((one for one in near if abs(one - middle) < (high - low) / 4), high)
