"""
A small table shows the student too little of its teacher. So it gets *blends*: made-up rows that take some
cells from one real row and the others from a like one (Bucila, Caruana and Niculescu-Mizil 2006). A blend has
no label, and counts as no row.
"""

import numpy as np

from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scorecard.data.vocabulary import Vocabulary

# Tuned on validation rows: the like row is the nearest of so many, and gives this share of the cells.
TRIED_ROWS, LENT_SHARE = 10, 0.4


def blends(cells: np.ndarray, sources: np.ndarray, vocabulary: Vocabulary, seed: int) -> np.ndarray:
    """One for each of the `sources`, which are positions among the rows of `cells`."""
    own, count = cells[:, sources], len(sources)
    tried = (uniform(np.arange(TRIED_ROWS * count), seed, "like row") * cells.shape[1]).astype(int)
    tried = tried.reshape(TRIED_ROWS, count)
    # Numbers are as unlike as two categories once they are half of their cells apart.
    scales = np.where(vocabulary.numeric, 2 / np.diff(vocabulary.starts), 1).astype(np.float32)[:, None]
    distances = [
        np.minimum(np.abs(cells[:, line] - own, dtype=np.float32) * scales, 1).sum(axis=0) for line in tried
    ]
    like = cells[:, tried[np.argmin(distances, axis=0), np.arange(count)]]
    return np.where(uniform(np.arange(own.size), seed, "blend").reshape(own.shape) < LENT_SHARE, like, own)
