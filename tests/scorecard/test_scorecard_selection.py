"""The choice of clauses from a pool, against trying every move."""

import itertools

import numpy as np
import pytest

from dac_tasks.rules.scorecard.student.selection import Pool, Regrouping, selected

SIZE = 12


def problem(seed):
    random = np.random.default_rng(seed)
    matrix = (random.random((200, SIZE)) < 0.3) * 1.0
    targets = matrix @ (random.normal(size=SIZE) * (random.random(SIZE) < 0.6)) + random.normal(size=200)
    everywhere = np.ones(SIZE, bool)
    chosen, clashes = np.arange(SIZE) < 2, np.zeros((SIZE, SIZE), bool)
    pool = Pool(chosen, random.uniform(1, 4, SIZE), np.zeros(SIZE), everywhere.copy(), everywhere, clashes)
    return matrix.T @ matrix + np.eye(SIZE), matrix.T @ targets, pool


def objective(hessian, gradients, pool, own):
    own = sorted(own)
    return (
        pool.costs[own].sum()
        - gradients[own] @ np.linalg.solve(hessian[np.ix_(own, own)], gradients[own]) / 2
    )


@pytest.mark.parametrize("room", [1, 3, SIZE])
@pytest.mark.parametrize("seed", range(5))
def test_no_single_move_improves_the_choice_and_the_points_are_the_best_for_it(seed, room):
    hessian, gradients, pool = problem(seed)
    points, own = selected(hessian, gradients, pool, [], room), set(np.flatnonzero(pool.chosen))
    assert 0 < len(own) <= room
    np.testing.assert_allclose((hessian @ points)[pool.chosen], gradients[pool.chosen])
    for leaving, entering in itertools.product([None, *own], [None, *range(SIZE)]):
        if len(other := (own - {leaving} | {entering}) - {None}) <= room:
            assert (
                objective(hessian, gradients, pool, other) > objective(hessian, gradients, pool, own) - 1e-5
            )


@pytest.mark.parametrize("seed", range(5))
def test_signs_and_clashes_are_kept(seed):
    hessian, gradients, pool = problem(seed)
    pool.signs[::2], pool.clashes[2:6, 6:], pool.clashes[6:, 2:6] = 1, True, True
    points = selected(hessian, gradients, pool, [], SIZE)
    assert pool.chosen.any() and points[::2].min() >= 0
    assert not (pool.chosen[2:6].any() and pool.chosen[6:].any())


def test_of_a_columns_groupings_the_best_is_taken_whole():
    hessian, gradients, pool = problem(0)
    pool.may_enter[:] = pool.may_leave[:] = False
    options = [[0, 1], [2, 3, 4], [5, 6], [7, 8, 9], [10, 11]]
    selected(hessian, gradients, pool, [Regrouping(np.arange(SIZE), np.array(one)) for one in options], SIZE)
    best = min(options, key=lambda one: objective(hessian, gradients, pool, one))
    assert np.flatnonzero(pool.chosen).tolist() == best != options[0]
