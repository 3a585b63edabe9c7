"""
Chooses clauses from a pool, on the quadratic model of the objective. The sweep operator (Goodnight 1979)
keeps what each clause would gain by entering, or lose by leaving, when all other points are fitted again:
t^2 / 2T, from its line t of the gradient and its diagonal T of the swept Hessian. For a chosen clause, t is
its points and T is negative. Moves are made for as long as one lowers the objective.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from dac_tasks.rules.compiling import compiled

LEAST_GAIN = 1e-6  # a cap, which keeps rounding from making moves for ever


class Pool(NamedTuple):
    """The arrays have an entry for each clause."""

    chosen: np.ndarray
    costs: np.ndarray  # in units of the loss
    signs: np.ndarray  # that the points must have; 0 for either
    may_enter: np.ndarray  # alone, and not only by a regrouping
    may_leave: np.ndarray
    clashes: np.ndarray  # of pairs that may not both be chosen


class Regrouping(NamedTuple):
    family: np.ndarray  # all the pool's groups of one column and margin
    groups: np.ndarray  # those that would be chosen


def selected(
    hessian: np.ndarray, gradients: np.ndarray, pool: Pool, regroupings: Sequence[Regrouping], room: int
) -> np.ndarray:
    """
    Changes `pool.chosen`, and gives all points. `gradients` are those with no points, and `room` is how many
    clauses may be chosen.
    """
    swept, line = _swept(hessian, gradients, pool.chosen)
    for family, groups in regroupings:
        _regroup(swept, line, pool, np.setxor1d(family[pool.chosen[family]], groups), room)
    _improve(swept, line, *pool, room)
    return np.where(pool.chosen, line, 0)


def _swept(hessian: np.ndarray, gradients: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    own = np.flatnonzero(chosen)
    if not len(own):
        return hessian.copy(), gradients.copy()
    inverse = cho_solve(cho_factor(hessian[np.ix_(own, own)]), np.eye(len(own)), check_finite=False)
    slopes = inverse @ hessian[own]
    swept, line = hessian - hessian[own].T @ slopes, gradients - slopes.T @ gradients[own]
    slopes[:, own] = -inverse
    swept[own], swept[:, own], line[own] = slopes, slopes.T, inverse @ gradients[own]
    return swept, line


def _regroup(swept: np.ndarray, line: np.ndarray, pool: Pool, moved: np.ndarray, room: int) -> None:
    after = pool.chosen.copy()
    after[moved] ^= True
    if not len(moved) or pool.clashes[moved[after[moved]]][:, after].any():
        return
    gain = line[moved] @ np.linalg.solve(swept[np.ix_(moved, moved)], line[moved]) / 2
    gain -= pool.costs[moved] @ np.where(after[moved], 1, -1)
    if (excess := after.sum() - max(room, pool.chosen.sum())) > 0:  # so the least worth must make way
        others = np.flatnonzero(after & pool.chosen & pool.may_leave)
        worth = np.sort(-(line[others] ** 2) / swept[others, others] / 2 - pool.costs[others])
        over = after.sum() - room
        gain -= worth[over - excess : over].sum() if over <= len(worth) else np.inf
    if gain > LEAST_GAIN:
        for place in sorted(moved, key=after.__getitem__):
            _sweep(swept, line, pool.chosen, place)


@compiled(nogil=True)
def _sweep(swept: np.ndarray, line: np.ndarray, chosen: np.ndarray, place: int) -> None:
    """Lets a clause enter, or leave."""
    pivot, column, own = swept[place, place], swept[place].copy(), line[place]
    for at in range(len(line)):
        target, share = swept[at], column[at] / pivot
        if share != 0:
            for other in range(len(line)):
                target[other] -= share * column[other]
            line[at] -= share * own
    for at in range(len(line)):
        swept[place, at] = swept[at, place] = column[at] / abs(pivot)
    swept[place, place], line[place] = -1 / pivot, own / abs(pivot)
    chosen[place] = not chosen[place]


@compiled(nogil=True, error_model="numpy")
def _improve(
    swept: np.ndarray,
    line: np.ndarray,
    chosen: np.ndarray,
    costs: np.ndarray,
    signs: np.ndarray,
    may_enter: np.ndarray,
    may_leave: np.ndarray,
    clashes: np.ndarray,
    room: int,
) -> None:
    """Drops a clause if one must or should go. Else it makes the best move that adds one or swaps two."""
    for _ in range(4 * len(line)):
        own, diagonal = np.flatnonzero(chosen), np.diag(swept).copy()
        gains = line**2 / diagonal / 2 + np.where(chosen, costs, -costs)
        is_wrong = chosen & may_leave & (line * signs < 0)
        drops = np.where(chosen & may_leave, np.where(is_wrong, np.inf, gains), -np.inf)
        if drops.max() > LEAST_GAIN or (len(own) > room and drops.max() > -np.inf):
            may_enter[drops.argmax()] &= not is_wrong[drops.argmax()]
            _sweep(swept, line, chosen, drops.argmax())
            continue
        best, entering, leaving = LEAST_GAIN, -1, -1
        for place in np.flatnonzero(may_enter & ~chosen):
            rivals = own[clashes[place][own]]
            if (
                not len(rivals)
                and len(own) < room
                and gains[place] > best
                and line[place] * signs[place] >= 0
            ):
                best, entering, leaving = gains[place], int(place), -1
            for other in own if not len(rivals) else rivals[: len(rivals) == 1]:
                share = swept[place, other] / diagonal[other]
                left = line[place] - share * line[other]
                gain = (
                    drops[other]
                    + left**2 / (diagonal[place] - share * swept[place, other]) / 2
                    - costs[place]
                )
                if gain > best and left * signs[place] >= 0:
                    best, entering, leaving = gain, int(place), int(other)
        if entering < 0:
            return
        if leaving >= 0:
            _sweep(swept, line, chosen, leaving)
        _sweep(swept, line, chosen, entering)
