import pickle

import numpy as np
import pytest
from made_up_rows import candidates, clicks, fit, scores
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from dac_tasks.rules.matching import Matcher
from dac_tasks.rules.scorecard import fitting
from dac_tasks.rules.scorecard.fitting import finish, in_search_sample, refine, search
from dac_tasks.settings import Settings

ROWS, LABELS, _ = clicks(20_000)
NEW_ROWS, _, TRUTH = clicks(5_000, seed=1)


@pytest.fixture(scope="module")
def draft():
    return search(ROWS[:2000], LABELS[:2000], np.arange(2000), candidates(ROWS), Settings())


def shipped(value):
    return pickle.loads(pickle.dumps(value))


def in_pieces(draft, size, passes=None):
    starts = range(0, len(LABELS), size)
    pieces = [shipped(draft.prepare(ROWS[at : at + size], LABELS[at : at + size])) for at in starts]
    pieces.append(draft.prepare(ROWS[:0], LABELS[:0]))

    def sum_over_pieces(f):
        if passes is not None:
            passes.append(f)
        return sum(map(shipped(f), pieces))

    return sum_over_pieces


def test_refining_reaches_the_optimum_that_scikit_learn_finds(draft):
    card, words = draft.cards[1], draft.vocabulary
    card = card._replace(centres=card.centres * 0, novelty=card.novelty * 0)
    plain = type(draft)(words, {1: card}, draft.counts, draft.searched_rows)
    matcher = Matcher(words.cells, [words.when(terms) for terms in card.terms])
    matrix = matcher.table(words.cells.of(ROWS)).T / card.penalties**0.5
    expected = (
        LogisticRegression(solver="newton-cholesky", tol=1e-8).fit(matrix, LABELS).decision_function(matrix)
    )
    for options, tolerance, most_passes in (({}, 0.005, 23), ({"steps": 80}, 0.0003, 110)):
        passes = []
        refined = finish(refine(plain, in_pieces(plain, 7000, passes), **options), [1, 1], candidates(ROWS))
        assert np.abs(scores(refined, ROWS)[:, 1] - expit(expected)).mean() < tolerance
        assert len(passes) <= most_passes


def test_the_pieces_do_not_matter(draft):
    whole, split = (
        finish(refine(draft, in_pieces(shipped(draft), size)), [1, 1], candidates(ROWS))
        for size in (20_000, 999)
    )
    assert scores(whole, NEW_ROWS) == pytest.approx(scores(split, NEW_ROWS), abs=0.001)
    assert whole.training["rows"] == split.training["rows"] == len(LABELS)


def test_rows_beyond_the_sample_improve_the_points(monkeypatch):
    monkeypatch.setattr(fitting, "SEARCH_ROWS", 2_000)
    monkeypatch.setattr(fitting, "PIECE_ROWS", 6_000)
    sample = in_search_sample(np.arange(len(LABELS)), len(LABELS), 0)
    assert sample.sum() == pytest.approx(2_000, rel=0.1)
    refined = fit(ROWS, LABELS)
    monkeypatch.undo()
    errors = [
        np.abs(scores(model, NEW_ROWS)[:, 1] - TRUTH).mean()
        for model in (refined, fit(ROWS.filter(sample), LABELS[sample]))
    ]
    assert errors[0] < 0.8 * errors[1]
