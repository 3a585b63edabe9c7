"""How far each family's points may stray from their trend, estimated from the training rows themselves."""

import numpy as np

from dac_tasks.rules.scorecard.values import CATEGORIES, CROSSES, RANGES, Values

# By kind of family: categories, ranges, gaps, crosses.
FIRST_PENALTIES = np.array([20.0, 200.0, 10.0, 60.0])  # for 100,000 rows or more
SLOPE_PENALTIES = np.array([30.0, 1.0, 1.0, 100.0])
PENALTY_BOUNDS = (0.02, 1e5)
POOLING = 2.0  # the degrees of freedom that a family borrows from the others of its kind
OVERSTEP = 0.4  # MacKay's steps fall short where values are rare, so each goes this much further


class Prior:
    """A rule costs `penalty * (points - slope * trend)**2 / 2`, at the slope that suits its family best."""

    def __init__(self, values: Values, by_family: np.ndarray, relief: np.ndarray) -> None:
        self.values, self._by_family, self._relief = values, by_family, relief
        self.penalties = values.by_rule(by_family) * relief
        self._lean = self.penalties * values.trend
        self._slope_precisions = values.by_family(self._lean * values.trend) + SLOPE_PENALTIES[values.kinds]

    @classmethod
    def first(cls, values: Values, rows: int) -> "Prior":
        by_family = FIRST_PENALTIES[values.kinds] * min(1, rows / 100_000) ** 0.5
        return cls(values, by_family, np.ones(len(values.terms)))

    def extended(self, values: Values, rows: int) -> "Prior":
        """For `values` that have further families after these."""
        wider = Prior.first(values, rows)
        by_family = np.append(self._by_family, wider._by_family[len(self._by_family) :])
        return Prior(values, by_family, np.append(self._relief, wider._relief[len(self._relief) :]))

    def scaled(self, factor: float) -> "Prior":
        """With the penalties on categories multiplied."""
        factors = np.where(np.isin(self.values.kinds, (CATEGORIES, CROSSES)), factor, 1.0)
        return Prior(self.values, np.clip(self._by_family * factors, *PENALTY_BOUNDS), self._relief)

    def slopes(self, points: np.ndarray) -> np.ndarray:
        return self.values.by_rule(self.values.by_family(self._lean * points) / self._slope_precisions)

    def departures(self, points: np.ndarray) -> np.ndarray:
        return points - self.slopes(points) * self.values.trend

    def slope_compliance(self, curvatures: np.ndarray) -> np.ndarray:
        """What each family's inverse Hessian has along its trend, beyond what its diagonal shows."""
        values = self.values
        data = values.by_family(curvatures * values.trend**2)
        prior = values.by_family(self._lean * values.trend)
        compliance = prior / (data + prior + 1e-9) / (data + SLOPE_PENALTIES[values.kinds])
        return compliance * np.isin(values.kinds, (CATEGORIES, CROSSES))

    def probe(self, signs: np.ndarray) -> np.ndarray:
        """A random push on the departures. The more the rows hold them, the less they give way."""
        values, push = self.values, signs * self.penalties**0.5
        along_trend = values.by_family(push * values.trend) / self._slope_precisions
        return push - self._lean * values.by_rule(along_trend)

    def revised(
        self, points: np.ndarray, curvatures: np.ndarray, signs: np.ndarray, given: np.ndarray
    ) -> "Prior":
        """
        MacKay's step towards the most evidence: a family's penalty is its degrees of freedom over its
        squared departures. `given` is the inverse Hessian times the probe, for Hutchinson's estimate of
        the former. The Hessian's diagonal alone would overstate them where columns repeat each other.
        """
        values, kinds, departures = self.values, self.values.kinds, self.departures(points)
        most = values.by_family(curvatures / (curvatures + self.penalties))
        freedom = values.by_family(1 - signs * self.penalties**0.5 * self.departures(given))
        freedom = np.clip(freedom, most / 10, most) + 1e-9
        squares = values.by_family(self._relief * departures**2) + 1e-12
        pooled = np.bincount(kinds, squares)[kinds] / np.bincount(kinds, freedom)[kinds]
        by_family = (freedom + POOLING) / (squares + POOLING * pooled)
        further = np.clip(by_family / self._by_family, 1 / 3, 3) ** OVERSTEP
        by_family = np.clip(by_family * further, *PENALTY_BOUNDS)
        # Along a number, a step that is already large is penalised less, so that real jumps stay sharp.
        relief = values.by_rule(1 + freedom / values.sizes) / (1 + departures**2 * values.by_rule(by_family))
        return Prior(values, by_family, np.where(values.by_rule(kinds == RANGES), relief, 1.0))
