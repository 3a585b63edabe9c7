"""
Chooses clauses from a pool, on the quadratic model of the objective. The sweep operator (Goodnight 1979)
keeps what each clause would gain by entering, or lose by leaving, when all other points are fitted again:
t^2 / 2T, from its line t of the gradient and its diagonal T of the swept Hessian. For a chosen clause, t is
its points and T is negative. Moves are made for as long as one lowers the objective.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

LEAST_GAIN = 1e-6  # a cap, which keeps rounding from making moves for ever
OVERLAP = 0.8  # a cap on the Jaccard index of two rules' rows
WAITING = 64  # tuned on time: so many sweeps are applied as one product of matrices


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


class Swept:
    def __init__(self, hessian: np.ndarray, gradients: np.ndarray, pool: Pool) -> None:
        self.pool, own = pool, np.flatnonzero(pool.chosen)
        inverse = np.linalg.inv(hessian[own][:, own])
        slopes = inverse @ hessian[own]
        self._matrix, self.line = hessian - hessian[own].T @ slopes, gradients - slopes.T @ gradients[own]
        slopes[:, own] = -inverse
        self._matrix[own], self._matrix[:, own], self.line[own] = slopes, slopes.T, inverse @ gradients[own]
        self.diagonal, self.rivals = self._matrix.diagonal().copy(), pool.clashes[own].sum(axis=0)
        self._sweeps, self._count = np.empty((2, WAITING, len(gradients))), 0

    def lines(self, places: np.ndarray | slice | int) -> np.ndarray:
        columns, shares = self._sweeps[:, : self._count]
        return self._matrix[places] - columns[:, places].T @ shares

    def gains(self) -> np.ndarray:
        """Of each clause's entering or leaving."""
        return self.line**2 / self.diagonal / 2 + np.where(
            self.pool.chosen, self.pool.costs, -self.pool.costs
        )

    def joint_gain(self, moved: np.ndarray) -> float:
        own, costs = self.line[moved], self.pool.costs[moved]
        gain = own @ np.linalg.solve(self.lines(moved)[:, moved], own) / 2
        return gain + costs @ np.where(self.pool.chosen[moved], 1, -1)

    def move(self, place: int) -> None:
        """Lets a clause enter, or leave. Either takes a matrix of rank one away, but for one entry."""
        if self._count == WAITING:
            self._matrix, self._count = self.lines(slice(None)), 0
        column, side, own = self.lines(place), -1 if self.pool.chosen[place] else 1, self.line[place]
        pivot = column[place]
        column[place] -= side
        self._sweeps[:, self._count] = column, (shares := column / pivot)
        self._matrix[place, place] -= 2 * side
        self.line -= own * shares
        self.diagonal -= column * shares
        self.diagonal[place], self.pool.chosen[place] = -1 / pivot, side > 0
        self.rivals += side * self.pool.clashes[place]
        self._count += 1


def clashes_of(both: np.ndarray, margins: np.ndarray, rows: float) -> np.ndarray:
    """Pairs of one margin whose rows are nearly the same, or nearly opposite, by the Jaccard index."""
    own = np.diag(both)
    either, only = own + own[:, None] - both, own[:, None] - both
    is_opposite = np.minimum(only, only.T) > OVERLAP * (np.minimum(only, only.T) + both + rows - either)
    clashes = ((both > OVERLAP * either) | is_opposite) & (margins == margins[:, None])
    np.fill_diagonal(clashes, False)
    return clashes


def selected(
    hessian: np.ndarray, gradients: np.ndarray, pool: Pool, regroupings: Sequence[Regrouping], room: int
) -> np.ndarray:
    """
    Changes `pool.chosen`, and gives all points. `gradients` are those with no points, and `room` is how many
    clauses may be chosen.
    """
    scales = hessian.diagonal() ** -0.5  # so that rounding does not grow with the rows
    swept = Swept(hessian * scales * scales[:, None], gradients * scales, pool)
    for family, groups in regroupings:
        _regroup(swept, np.setxor1d(family[pool.chosen[family]], groups), room)
    for _ in range(len(gradients)):
        _settle(swept, room)
        if not _swap(swept):
            break
    return np.where(pool.chosen, swept.line * scales, 0)


def _regroup(swept: Swept, moved: np.ndarray, room: int) -> None:
    pool = swept.pool
    after = pool.chosen.copy()
    after[moved] ^= True
    if not len(moved) or pool.clashes[moved[after[moved]]][:, after].any():
        return
    gain = swept.joint_gain(moved)
    if (excess := after.sum() - max(room, pool.chosen.sum())) > 0:  # so the least worth must make way
        worth, over = np.sort(-swept.gains()[after & pool.chosen & pool.may_leave]), after.sum() - room
        gain -= worth[over - excess : over].sum() if over <= len(worth) else np.inf
    if gain > LEAST_GAIN:
        for place in sorted(moved, key=after.__getitem__):
            swept.move(place)


def _settle(swept: Swept, room: int) -> None:
    """Drops a clause if one must or should go, and else adds the best."""
    chosen, _, signs, may_enter, may_leave, _ = swept.pool
    for _ in range(4 * len(chosen)):
        gains, is_wrong, count = swept.gains(), swept.line * signs < 0, np.count_nonzero(chosen)
        drops = np.where(chosen & may_leave, np.where(is_wrong, np.inf, gains), -np.inf)
        if drops[place := int(drops.argmax())] > (LEAST_GAIN if count <= room else -np.inf):
            may_enter[place] &= not is_wrong[place]
        else:
            gains *= may_enter & ~(chosen | is_wrong) & (swept.rivals == 0)
            if count >= room or gains[place := int(gains.argmax())] <= LEAST_GAIN:
                return
        swept.move(place)


def _swap(swept: Swept) -> bool:
    """Finds each clause's best place to take, and makes those swaps that still gain when their turn comes."""
    chosen, _, _, may_enter, may_leave, _ = swept.pool
    own, others = np.flatnonzero(chosen & may_leave), np.flatnonzero(may_enter & ~chosen & (swept.rivals < 2))
    if not len(own) or not len(others):
        return False
    gains, is_changed = swap_gains(swept, own, others), False
    best = gains.max(axis=0)
    for at in np.argsort(-best, kind="stable")[: np.count_nonzero(best > LEAST_GAIN)]:
        leaving, entering = own[[gains[:, at].argmax()]], others[[at]]
        if chosen[leaving] and swap_gains(swept, leaving, entering) > LEAST_GAIN:
            swept.move(leaving[0])
            swept.move(entering[0])
            is_changed = True
    return is_changed


def swap_gains(swept: Swept, leaving: np.ndarray, entering: np.ndarray) -> np.ndarray:
    pool, between = swept.pool, swept.lines(leaving)[:, entering]
    shares = between / swept.diagonal[leaving, None]
    left = swept.line[entering] - shares * swept.line[leaving, None]
    gains = left**2 / (swept.diagonal[entering] - shares * between) / 2 - pool.costs[entering]
    is_free = (pool.clashes[leaving][:, entering] == swept.rivals[entering]) & (
        left * pool.signs[entering] >= 0
    )
    return is_free * (gains + swept.gains()[leaving, None])
