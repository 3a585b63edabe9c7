"""
Truncated Newton (Nocedal and Wright 2006, algorithms 5.3 and 7.1). It needs only sums over the rows, and no
order among the rules, so it runs alike on any number of shards. SciPy's conjugate gradients round by the
number of cores. Points that must keep a sign are held at zero by an active set (Bertsekas 1982).
"""

import functools
from collections.abc import Callable

import numpy as np

from dac_tasks.rules.scorecard.points.objective import LogLoss, Objective, dot
from dac_tasks.rules.scorecard.points.preconditioner import Preconditioner

# Caps, as each iteration is a pass; tuned on the public tables. Many rows bring many rounds to make up in.
ITERATIONS, ITERATIONS_ON_MANY_ROWS, MANY_ROWS = 8, 5, 1_000_000
TOLERANCE = 3e-4  # of the squared residual, against its first
LONGEST_MOVE = 4.0  # in log-odds; a cap for rules whose rows have hardly any curvature
MOST_SOLVES = 4  # a cap on one step's revisions of the active set
STIFFNESS = 1e3  # derived: a held rule then leaks a thousandth of its move into the preconditioner
STEP_SIZES = (1.0, 0.5, 0.2, 0.05)

Inverse = Callable[[np.ndarray], np.ndarray]


def newton_step(
    objective: Objective, iterations: int = ITERATIONS, rough_inverse: Inverse | None = None
) -> LogLoss:
    """The loss at better points, or at the same if no step lowers the objective."""
    loss, gradient = objective.loss, objective.gradient
    damping = np.maximum(np.abs(gradient) / LONGEST_MOVE - loss.curvatures - objective.penalty.precisions, 0)
    solved = functools.partial(
        solve, objective, -gradient, damping=damping, iterations=iterations, rough_inverse=rough_inverse
    )
    signs, before = loss.design.signs, objective.value
    held = (signs * gradient > 0) & (loss.points == 0)
    move = solved(held=held)
    for _ in range(MOST_SOLVES - 1):
        # Only cutting such points off would leave their neighbours making up for a move that is not made.
        if not (crossing := signs * (loss.points + move) < 0).any():
            break
        held = held | crossing
        move = solved(np.where(held, -loss.points, move), held=held)
    for size in STEP_SIZES:
        moved = loss.at(loss.design.projected(loss.points + size * move))
        if objective._replace(loss=moved).value < before:
            return moved
    return loss


def solve(
    objective: Objective,
    right_side: np.ndarray,
    start: np.ndarray | None = None,
    damping: np.ndarray | None = None,
    iterations: int = ITERATIONS,
    rough_inverse: Inverse | None = None,
    held: np.ndarray | None = None,
) -> np.ndarray:
    """(Hessian + diag(damping))^-1 right_side, by preconditioned conjugate gradients; `held` stay put."""
    added = np.zeros(len(right_side)) if damping is None else damping
    if held is None or not held.any():
        preconditioner = rough_inverse or Preconditioner(objective, added)
    else:
        stiffness = held * STIFFNESS * (objective.loss.curvatures + objective.penalty.precisions)
        preconditioner = _without(held, Preconditioner(objective, added + stiffness))

    def times(move: np.ndarray) -> np.ndarray:
        return objective.hessian_times(move) + added * move

    solution = np.zeros(len(right_side)) if start is None else start
    residual = right_side if start is None else right_side - times(start)
    direction = preconditioner(residual)
    size = first_size = dot(residual, direction)
    for _ in range(iterations):
        if size <= TOLERANCE * first_size:
            break
        image = times(direction)
        curvature = dot(direction, image)
        if curvature <= 0:  # only by rounding
            break
        solution, residual = solution + size / curvature * direction, residual - size / curvature * image
        preconditioned = preconditioner(residual)
        size, previous = dot(residual, preconditioned), size
        direction = preconditioned + size / previous * direction
    return solution


def _without(held: np.ndarray, inverse: Inverse) -> Inverse:
    return lambda residual: inverse(residual * ~held) * ~held
