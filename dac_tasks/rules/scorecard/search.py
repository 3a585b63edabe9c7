"""Chooses a scorecard's rules and penalties, from rows that fit in memory."""

import numpy as np
import pyarrow as pa

from dac_tasks.rules.model import Model
from dac_tasks.rules.scorecard.draft import Card, Draft
from dac_tasks.rules.scorecard.refining import refine
from dac_tasks.rules.scorecard.vocabulary import AT_MOST, learn_vocabulary
from dac_tasks.settings import Settings


def search(rows: pa.Table, labels: np.ndarray, ids: np.ndarray, mined: Model, settings: Settings) -> Draft:
    classes = len(mined.classes)
    targets = [mined.classes.index(mined.positive)] if classes == 2 else list(range(classes))
    vocabulary, _ = learn_vocabulary(rows, mined.description.named("numeric"), 40_000)
    counts = vocabulary.sums(vocabulary.cells.of(rows)) * (vocabulary.operator != AT_MOST)
    chosen = np.argsort(-counts, kind="stable")[: (settings.rule_limit or 0) // len(targets)]
    chosen = chosen[counts[chosen] > 0]
    zeros, penalties = np.zeros(len(chosen)), np.full(len(chosen), len(ids) ** 0.5 / 30)
    card = Card(chosen[:, None], 0.0, zeros, penalties, zeros, zeros)
    draft = Draft(vocabulary, dict.fromkeys(targets, card), np.zeros((classes, 0)), len(ids))
    piece = draft.prepare(rows, labels)
    return refine(draft, lambda f: f(piece), 40)
