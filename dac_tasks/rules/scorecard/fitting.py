"""
Fits a scorecard. `fit_scorecard` takes these steps in one process, and the `weigh` stage on Spark:

1. `search(rows, labels, ids, mined, settings)` chooses rules and penalties and fits the points. It is given
   the rows for which `in_search_sample(ids, total_rows, seed)` holds, in rising order of id, so its memory
   is bounded. The `Draft` that it returns can be pickled, and takes a few megabytes.
2. Only if there are more than `SEARCH_ROWS` rows, `refine(draft, sum_over_pieces)` fits the points to all of
   them, in about 20 passes. `sum_over_pieces(f)` returns the sum of the arrays `f(piece)`. A piece is
   `draft.prepare(rows, labels)` for some rows, at best about `PIECE_ROWS`. `f` and pieces can be pickled.
3. `finish(draft, keep_rates, mined)` writes the draft out as a model, at the real class rates.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dac_tasks.rules.model import Model, Rule, chi_squared
from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scorecard.draft import Draft
from dac_tasks.rules.scorecard.refining import refine
from dac_tasks.rules.scorecard.search import search
from dac_tasks.settings import Settings

SEARCH_ROWS = 300_000
PIECE_ROWS = 250_000
DECIMALS = 4


def in_search_sample(ids: np.ndarray, total_rows: int, seed: int) -> np.ndarray:
    """All of up to `SEARCH_ROWS` rows, and about that many of more."""
    return uniform(ids, seed, "search") * total_rows <= SEARCH_ROWS


def fit_scorecard(
    rows: pa.Table,
    labels: np.ndarray,
    ids: np.ndarray,
    keep_rates: Sequence[float],
    mined: Model,
    settings: Settings,
) -> Model:
    """`labels` are positions in `mined.classes`; `keep_rates` the share of each class that `rows` hold."""
    if len(ids) <= SEARCH_ROWS:
        return finish(search(rows, labels, ids, mined, settings), keep_rates, mined)
    sample = in_search_sample(ids, len(ids), settings.seed)
    draft = search(rows.filter(sample), labels[sample], ids[sample], mined, settings)
    pieces = [
        draft.prepare(rows.slice(start, PIECE_ROWS), labels[start : start + PIECE_ROWS])
        for start in range(0, len(ids), PIECE_ROWS)
    ]
    return finish(refine(draft, lambda f: np.sum([f(piece) for piece in pieces], axis=0)), keep_rates, mined)


def finish(draft: Draft, keep_rates: Sequence[float], mined: Model) -> Model:
    """Support and confidence are estimates for all rows; chi-squared is that of the rows that were kept."""
    kept = np.rint(draft.counts).astype(np.int64)
    real = kept / np.array(keep_rates)[:, None]
    kept_matches, real_matches = kept.sum(axis=0).tolist(), real.sum(axis=0).tolist()
    rows, real_rows = kept_matches[0], real_matches[0]

    base = -np.log(keep_rates)
    ranked: list[tuple[float, Rule]] = []
    start = 1
    for label, card in draft.cards.items():
        base[label] += card.base
        kept_hits, real_hits = kept[label].tolist(), real[label].tolist()
        all_points = np.round(card.points + card.novelty * draft.searched_rows / max(rows, 1), DECIMALS)
        for at, (terms, points) in enumerate(
            zip(card.terms.tolist(), all_points.tolist(), strict=True), start
        ):
            if points and kept_matches[at]:
                share = real_matches[at] / real_rows
                rule = Rule(
                    when=draft.vocabulary.when(terms),
                    label=mined.classes[label],
                    support=_short(real_hits[at] / real_rows),
                    confidence=_short(real_hits[at] / real_matches[at]),
                    chi2=_short(chi_squared(rows, kept_matches[at], kept_hits[0], kept_hits[at])),
                    points=points,
                )
                ranked.append((points**2 * share * (1 - share), rule))
        start += len(card.terms)
    if len(draft.cards) == 1 and len(base) == 2:
        base -= base[1 - next(iter(draft.cards))]
    ranked.sort(key=lambda entry: -entry[0])
    return dataclasses.replace(
        mined,
        preset="scorecard",
        base=tuple(np.round(base, DECIMALS).tolist()),
        rules=tuple(rule for _, rule in ranked),
        training={**mined.training, "rows": rows},
    )


def _short(figure: float) -> float:
    return float(f"{figure:.5g}")
