"""Solves linear systems that are known only by their products, in the same way on any number of cores."""

from collections.abc import Callable

import numpy as np


def dot(left: np.ndarray, right: np.ndarray) -> float:
    # BLAS rounds by the number of cores, and the rules would follow. That also rules out SciPy's solver.
    return float((left * right).sum())


def conjugate_gradients(
    times: Callable[[np.ndarray], np.ndarray],
    rough_inverse_times: Callable[[np.ndarray], np.ndarray],
    push: np.ndarray,
    start: np.ndarray | None,
    steps: int,
) -> np.ndarray:
    solution, left = (np.zeros(len(push)), push) if start is None else (start, push - times(start))
    direction = rough_inverse_times(left)
    size = first_size = dot(left, direction)
    for _ in range(steps):
        if size <= 1e-5 * first_size:
            break
        image = times(direction)
        bend = dot(direction, image)
        if bend <= 0:
            break
        solution, left = solution + size / bend * direction, left - size / bend * image
        rough = rough_inverse_times(left)
        size, previous = dot(left, rough), size
        direction = rough + size / previous * direction
    return solution
