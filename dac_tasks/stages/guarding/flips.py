"""How many of one model's predictions another flips. It is measured in this process, on a sample of a day."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.artifacts.pieces import Piece, pieces_of
from dac_tasks.artifacts.runs import Run
from dac_tasks.description import Description
from dac_tasks.errors import DacError
from dac_tasks.rules.model import Model
from dac_tasks.rules.units import weights_of
from dac_tasks.stages.guarding.baseline import as_typed_for, check_scores

MOST_PIECES = 4  # a cap on time: a million rows give a share to about 0.0003


class PieceScores(NamedTuple):
    scores: list[np.ndarray]  # by each model
    weights: np.ndarray


def day_sample(run: Run, *models: Model) -> Iterator[pa.Table]:
    return sample_of(pieces_of([run.validated(run.day)]), run.description, *models)


def sample_of(pieces: Sequence[Piece], description: Description, *models: Model) -> Iterator[pa.Table]:
    """A few from all over, with the label and what the models need."""
    names = [description.label, *description.roles, *(name for model in models for name in model.columns)]
    for piece in pieces[:: -(-len(pieces) // MOST_PIECES)]:
        yield piece.read(names)


def can_score(model: Model, description: Description) -> bool:
    """A model that was written by hand may have no points yet."""
    try:
        check_scores(model, description, ())
    except DacError:
        return False
    return model.preset == "paper" or all(rule.points is not None for rule in model.rules)


def flips_among(
    before: Model, after: Model, description: Description, tables: Iterable[pa.Table]
) -> float | None:
    """None if the earlier model cannot score such rows."""
    return (
        flipped_share([before, after], scored([before, after], tables))
        if can_score(before, description)
        else None
    )


def scored(models: Sequence[Model], tables: Iterable[pa.Table]) -> PieceScores:
    from dac_tasks.rules.scoring import Scorer  # and Numba, which a plan does not need

    scorers, scores, weights = list(map(Scorer, models)), [], []
    for rows in tables:
        scores.append([scorer.scores(as_typed_for(scorer.model, rows)) for scorer in scorers])
        weights.append(np.ones(rows.num_rows) if (own := weights_of(rows)) is None else own)
    return PieceScores([np.concatenate(own) for own in zip(*scores, strict=True)], np.concatenate(weights))


def flipped_share(models: Sequence[Model], rows: PieceScores) -> float:
    before, after = (
        np.array(model.classes)[model.predictions(own)]
        for model, own in zip(models, rows.scores, strict=True)
    )
    return float(rows.weights[before != after].sum() / (rows.weights.sum() or 1))
