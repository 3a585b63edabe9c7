"""A change of variables under which the loss is about equally steep in every direction."""

import numpy as np

from dac_tasks.rules.scorecard.vocabulary import Vocabulary


def nested_ranges(vocabulary: Vocabulary, terms: np.ndarray) -> np.ndarray:
    """Pairs of one-condition rules, such as `x > 7` and `x > 5`: a range, and the next wider one."""
    rules = np.flatnonzero((terms >= 0).sum(axis=1) == 1)
    rules = rules[vocabulary.is_range[terms[rules, 0]]]
    met = terms[rules, 0]
    family = vocabulary.column[met] * 4 + vocabulary.operator[met]
    order = np.lexsort((vocabulary.end[met] - vocabulary.first[met], family))
    related = np.flatnonzero(np.diff(family[order]) == 0)
    return np.stack([rules[order[related]], rules[order[related + 1]]])


class Scaling:
    """
    Divides by the root of the Hessian's diagonal. Nested ranges share most of their rows, so for them
    the variable is the total of the stretch between two thresholds.
    """

    def __init__(self, nested: np.ndarray, curvatures: np.ndarray, penalties: np.ndarray) -> None:
        self._narrow, self._wide = nested
        diagonal = curvatures + penalties
        diagonal[self._wide] += penalties[self._narrow] - curvatures[self._narrow]
        self._scale = np.maximum(diagonal, penalties) ** -0.5

    def points(self, variables: np.ndarray) -> np.ndarray:
        points = variables * self._scale
        points[self._narrow] -= points[self._wide]
        return points

    def gradient(self, by_points: np.ndarray) -> np.ndarray:
        gradient = by_points.copy()
        gradient[self._wide] -= by_points[self._narrow]
        return gradient * self._scale
