"""
Chooses clauses from a pool, on the quadratic model of the objective. The sweep operator (Goodnight 1979)
keeps what each clause would gain by entering, or lose by leaving, when all other points are fitted again:
t^2 / 2T, from its line t of the gradient and its diagonal T of the swept Hessian. For a chosen clause, t is
its points and T is negative. Moves are made for as long as one lowers the objective.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.compiling import compiled

LEAST_GAIN = 1e-6  # a cap, which keeps rounding from making moves for ever
OVERLAP = 0.8  # a cap on the Jaccard index of two rules' rows
WAITING = 32  # tuned on time: so many sweeps are applied to the matrix together; a multiple of four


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


class Swept(NamedTuple):
    pool: Pool
    matrix: np.ndarray
    line: np.ndarray
    diagonal: np.ndarray
    rivals: np.ndarray  # how many chosen clauses each clashes with
    sweeps: np.ndarray  # that the matrix still lacks: (column or shares, sweep, clause)
    waiting: np.ndarray  # holds their count

    @classmethod
    def of(cls, hessian: np.ndarray, gradients: np.ndarray, pool: Pool) -> "Swept":
        """It takes over both arrays."""
        size = len(gradients)
        rest = hessian.diagonal().copy(), np.zeros(size, np.int64), np.zeros((2, WAITING, size))
        swept = cls(pool, hessian, gradients, *rest, np.zeros(1, np.int64))
        moved = np.flatnonzero(pool.chosen)
        pool.chosen[:] = False
        swept.move(moved)
        return swept

    def gains(self) -> np.ndarray:
        """Of each clause's entering or leaving."""
        costs = self.pool.costs
        return self.line**2 / self.diagonal / 2 + np.where(self.pool.chosen, costs, -costs)

    def joint_gain(self, moved: np.ndarray) -> float:
        (columns, shares), own = self.sweeps[:, : self.waiting[0], moved], self.line[moved]
        gain = own @ np.linalg.solve(self.matrix[np.ix_(moved, moved)] - columns.T @ shares, own) / 2
        return gain + self.pool.costs[moved] @ np.where(self.pool.chosen[moved], 1, -1)

    def swap_gains(self, leaving: np.ndarray, entering: np.ndarray) -> np.ndarray:
        return _swap_gains(self, leaving, entering)

    def move(self, places: Sequence[int] | np.ndarray) -> None:
        """Lets each clause in turn enter, or leave."""
        _move(self, np.array(places, np.int64))


@compiled(nogil=True)
def clashes_of(both: np.ndarray, margins: np.ndarray, rows: float) -> np.ndarray:
    """
    Pairs of one margin whose rows are nearly the same, or nearly opposite, by the Jaccard index. A margin of
    -1 clashes with none.
    """
    clashes, own = np.empty(both.shape, np.bool_), np.empty(len(both))
    for at in range(len(both)):
        own[at] = both[at, at]
    for at in range(len(both)):
        for other in range(len(both)):
            common = both[at, other]
            either, only = own[at] + own[other] - common, min(own[at], own[other]) - common
            is_near = (common > OVERLAP * either) | (only > OVERLAP * (only + common + rows - either))
            clashes[at, other] = (
                is_near & (margins[at] == margins[other]) & (margins[at] >= 0) & (at != other)
            )
    return clashes


def selected(
    hessian: np.ndarray, gradients: np.ndarray, pool: Pool, regroupings: Sequence[Regrouping], room: int
) -> np.ndarray:
    """
    Changes `pool.chosen`, and gives all points. `gradients` are those with no points, and `room` is how many
    clauses may be chosen.
    """
    scales = hessian.diagonal() ** -0.5  # so that rounding does not grow with the rows
    swept = Swept.of(hessian * scales * scales[:, None], gradients * scales, pool)
    for family, groups in regroupings:
        _regroup(swept, np.setxor1d(family[pool.chosen[family]], groups), room)
    _improve(swept, room)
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
        swept.move(sorted(moved, key=after.__getitem__))


@compiled(nogil=True, fastmath={"contract"}, error_model="numpy")
def _move(swept: Swept, places: np.ndarray) -> None:
    """Entering or leaving takes a matrix of rank one away, but for one entry."""
    pool, matrix, line, diagonal, rivals, sweeps, waiting = swept
    for place in places:
        if waiting[0] == WAITING:
            _catch_up(matrix, sweeps, waiting)
        column, shares = sweeps[0, waiting[0]], sweeps[1, waiting[0]]
        for at in range(len(line)):
            column[at] = matrix[place, at]
        for earlier in range(waiting[0]):
            factor, others = sweeps[0, earlier, place], sweeps[1, earlier]
            for at in range(len(line)):
                column[at] -= factor * others[at]
        side, pivot, own, clashes = (
            1 - 2 * pool.chosen[place],
            column[place],
            line[place],
            pool.clashes[place],
        )
        column[place] -= side
        matrix[place, place] -= 2 * side
        for at in range(len(line)):
            shares[at] = column[at] / pivot
            line[at] -= own * shares[at]
            diagonal[at] -= column[at] * shares[at]
            rivals[at] += side * clashes[at]
        diagonal[place], pool.chosen[place] = -1 / pivot, side > 0
        waiting[0] += 1


@compiled(nogil=True, fastmath=True)
def _catch_up(matrix: np.ndarray, sweeps: np.ndarray, waiting: np.ndarray) -> None:
    """Four sweeps at a time, as loading and storing the matrix costs more than the products."""
    columns, shares, count = sweeps[0], sweeps[1], waiting[0]
    columns[count:] = 0
    for row in range(len(matrix) if count else 0):
        for at in range(0, count, 4):
            a, b, c, d = columns[at, row], columns[at + 1, row], columns[at + 2, row], columns[at + 3, row]
            for own in range(len(matrix)):
                first, second = a * shares[at, own] + b * shares[at + 1, own], c * shares[at + 2, own]
                matrix[row, own] -= first + second + d * shares[at + 3, own]
    waiting[0] = 0


@compiled(nogil=True, error_model="numpy")
def _improve(swept: Swept, room: int) -> None:
    for _ in range(len(swept.line)):
        _settle(swept, room)
        if not _swap(swept):
            break


@compiled(nogil=True, error_model="numpy")
def _settle(swept: Swept, room: int) -> None:
    """Drops a clause if one must or should go, and else adds the best."""
    chosen, costs, signs, may_enter, may_leave, _ = swept.pool
    line, diagonal, rivals, moved = swept.line, swept.diagonal, swept.rivals, np.zeros(1, np.int64)
    for _ in range(4 * len(chosen)):
        count, drop, leaving, best, entering = 0, -np.inf, 0, LEAST_GAIN, -1
        for at in range(len(chosen)):
            gain, is_wrong = line[at] ** 2 / diagonal[at] / 2, line[at] * signs[at] < 0
            count += chosen[at]
            gain = np.inf if is_wrong else gain + (costs[at] if chosen[at] else -costs[at])
            if (gain > drop) & chosen[at] & may_leave[at]:
                drop, leaving = gain, at
            if (gain > best) & may_enter[at] & ~(chosen[at] | is_wrong) & (rivals[at] == 0):
                best, entering = gain, at
        if drop > (LEAST_GAIN if count <= room else -np.inf):
            may_enter[leaving] &= drop < np.inf
            moved[0] = leaving
        elif count < room and entering >= 0:
            moved[0] = entering
        else:
            return
        _move(swept, moved)


@compiled(nogil=True, error_model="numpy")
def _swap(swept: Swept) -> bool:
    """Finds each clause's best place to take, and makes those swaps that still gain when their turn comes."""
    chosen, _, _, may_enter, may_leave, _ = swept.pool
    own, others = np.flatnonzero(chosen & may_leave), np.flatnonzero(may_enter & ~chosen & (swept.rivals < 2))
    _catch_up(swept.matrix, swept.sweeps, swept.waiting)
    gains, best, places = _swap_gains(swept, own, others), np.full(len(others), LEAST_GAIN), others.copy()
    for leaving in range(len(own)):
        for at in range(len(others)):
            if gains[leaving, at] > best[at]:
                best[at], places[at] = gains[leaving, at], own[leaving]
    pair, is_changed = np.zeros(2, np.int64), False
    for _ in range(np.count_nonzero(best > LEAST_GAIN)):
        first = best.argmax()
        pair[0], pair[1], best[first] = places[first], others[first], 0
        if chosen[pair[0]] and _swap_gains(swept, pair[:1], pair[1:])[0, 0] > LEAST_GAIN:
            _move(swept, pair)
            is_changed = True
    return is_changed


@compiled(nogil=True, error_model="numpy")
def _swap_gains(swept: Swept, leaving: np.ndarray, entering: np.ndarray) -> np.ndarray:
    pool, matrix, line, diagonal, rivals, sweeps, waiting = swept
    gains, costs, signs, clashes = (
        np.empty((len(leaving), len(entering))),
        pool.costs,
        pool.signs,
        pool.clashes,
    )
    for number, old in enumerate(leaving.view(np.uint64)):
        inverse = 1 / diagonal[old]
        loss = line[old] ** 2 * inverse / 2 + costs[old]
        for at, new in enumerate(entering.view(np.uint64)):
            between = matrix[old, new]
            for sweep in range(waiting[0]):
                between -= sweeps[0, sweep, old] * sweeps[1, sweep, new]
            left = line[new] - between * inverse * line[old]
            gain = left**2 / (diagonal[new] - between**2 * inverse) / 2 - costs[new] + loss
            gains[number, at] = gain if (clashes[old, new] == rivals[new]) & (left * signs[new] >= 0) else 0.0
    return gains
