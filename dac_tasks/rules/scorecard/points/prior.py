"""
The penalty's precisions. A family's is estimated from the training rows by the evidence (MacKay 1992). Grown
rules have an elastic net, ridge p^2 / 2 + lasso scale |p|, whose second term is replaced by the parabola
that touches it at the rule's present points (Fan and Li 2001). With a concavity c, that term is
lasso arctan(c scale |p|) / c, which hardly shrinks a rule that is sure (Wang and Zhu 2016).
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.special import expit

from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scorecard.points.families import CATEGORIES, CROSSES, RANGES, Families
from dac_tasks.rules.scorecard.points.objective import Objective, Penalty
from dac_tasks.rules.scorecard.points.solver import solve

# Tuned on the public tables. The arrays go by kind of family: categories, ranges, gaps, crosses.
FIRST_PRECISIONS = np.array([20.0, 200.0, 10.0, 60.0])  # for 100,000 rows or more
SLOPE_PRECISIONS = np.array([30.0, 1.0, 1.0, 100.0])
POOLING = 1.0  # the degrees of freedom that a family borrows from the others of its kind
OVERRELAXATION = 0.4  # MacKay's steps fall short where values are rare, so each goes this much further
RIDGE = 0.01  # of the grown rules
SLAB_Z, SPIKE_TIGHTENING = 3.5, 4.0  # tuned on synthetic tables with planted rules
PRECISION_BOUNDS = (0.02, 1e5)  # caps
BASE_PRECISION = 0.01  # only keeps the base of a class without rows finite


def _empty() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True)
class Prior:
    bases: np.ndarray  # their centres
    families: Families
    family_precisions: np.ndarray = field(default_factory=_empty)
    reliefs: np.ndarray = field(default_factory=_empty)  # a factor on each listed rule's precision
    probe_solution: np.ndarray = field(default_factory=_empty)  # kept, as the next solve starts from it
    lasso: float = 0.0  # in standard errors
    concavity: float = 0.0  # per standard error
    scales: np.ndarray = field(default_factory=_empty)  # each grown rule's inverse standard error
    strengths: np.ndarray = field(default_factory=_empty)  # where its parabola touches, in standard errors

    def with_families(self, families: Families, rows: float) -> "Prior":
        """`families` start with the present ones."""
        first = FIRST_PRECISIONS[families.kinds] * min(1, rows / 100_000) ** 0.5
        added = len(families.rules) - len(self.reliefs)
        return replace(
            self,
            families=families,
            family_precisions=np.append(self.family_precisions, first[len(self.family_precisions) :]),
            reliefs=np.append(self.reliefs, np.ones(added)),
            probe_solution=np.append(self.probe_solution, np.zeros(added)),
        )

    @property
    def listed(self) -> slice:
        return slice(len(self.bases), len(self.bases) + len(self.reliefs))

    def penalty(self) -> Penalty:
        families, slopes = self.families, self.lasso / (1 + (self.concavity * self.strengths) ** 2)
        precisions = np.concatenate(
            [
                np.full(len(self.bases), BASE_PRECISION),
                families.by_rule(self.family_precisions) * self.reliefs,
                RIDGE + slopes * self.scales**2 / self.strengths,
            ]
        )
        places, bounds = np.arange(self.listed.start, self.listed.stop), np.append(0, families.sizes.cumsum())
        trends = sparse.csr_array((families.trend, places, bounds), (len(families.sizes), len(precisions)))
        centres = np.append(self.bases, np.zeros(len(precisions) - len(self.bases)))
        return Penalty(precisions, centres, trends, SLOPE_PRECISIONS[families.kinds])

    def touching(self, grown_points: np.ndarray) -> "Prior":
        return replace(self, strengths=np.maximum(np.abs(grown_points) * self.scales, 1e-4))

    def with_values_scaled(self, factor: float) -> "Prior":
        """With the precisions of categories and crosses multiplied."""
        factors = np.where(np.isin(self.families.kinds, (CATEGORIES, CROSSES)), factor, 1.0)
        return replace(self, family_precisions=np.clip(self.family_precisions * factors, *PRECISION_BOUNDS))

    def with_spike_and_slab(self, objective: Objective) -> "Prior":
        """
        For categories and crosses (George and McCulloch 1993). With H a value's curvature and z its score if
        it had no points, its variance is z^2 / H with the odds exp((z^2 - SLAB_Z^2) / 2), and else narrows.
        """
        families, penalty, listed = self.families, objective.penalty, self.listed
        precisions, curvatures = penalty.precisions[listed], objective.loss.curvatures[listed] + 1e-9
        departures = penalty.departures(objective.loss.points)[listed]
        squares = (departures * (curvatures + precisions)) ** 2 / curvatures
        in_slab = expit((squares - SLAB_Z**2) / 2) * (squares > SLAB_Z**2 / 2)
        variances = in_slab * squares / (curvatures + 1) + (1 - in_slab) / (SPIKE_TIGHTENING * precisions)
        reliefs = self.reliefs / (variances * precisions)
        is_value = families.by_rule(np.isin(families.kinds, (CATEGORIES, CROSSES)))
        return replace(self, reliefs=np.where(is_value, reliefs, self.reliefs))

    def revised(self, objective: Objective, seed: int) -> "Prior":
        """
        MacKay's step: a family's precision is its degrees of freedom over its squared departures. The former
        are the trace of 1 - precision Hessian^-1, estimated with one random probe (Hutchinson 1990). The
        Hessian's diagonal alone would overstate them where columns repeat each other.
        """
        families, kinds, listed, penalty = self.families, self.families.kinds, self.listed, objective.penalty
        if not len(kinds):
            return self
        precisions, curvatures = penalty.precisions[listed], objective.loss.curvatures[listed]
        probe, start = np.zeros((2, len(penalty.precisions)))
        probe[listed] = np.sign(uniform(np.arange(len(precisions)), seed, "probe") - 0.5) * precisions**0.5
        start[listed] = self.probe_solution / precisions**0.5
        right_side = penalty.hessian_times(probe / penalty.precisions)
        solution = solve(objective, right_side, start if start.any() else None)

        most = families.by_family(curvatures / (curvatures + precisions))
        freedom = families.by_family(1 - (probe * penalty.departures(solution))[listed])
        freedom = np.clip(freedom, most / 10, most) + 1e-9
        departures = penalty.departures(objective.loss.points)[listed]
        squares = families.by_family(self.reliefs * departures**2) + 1e-12
        pooled = np.bincount(kinds, squares)[kinds] / np.bincount(kinds, freedom)[kinds]
        # A geometric mean, as an arithmetic one would lend a column of noise the variance of a strong one.
        weight = freedom / (freedom + POOLING)
        estimates = (freedom / squares) ** weight / pooled ** (1 - weight)
        further = np.clip(estimates / self.family_precisions, 1 / 3, 3) ** OVERRELAXATION
        estimates = np.clip(estimates * further, *PRECISION_BOUNDS)
        # Steps along a number follow Student's t: a large one is penalised less, so real jumps stay sharp.
        reliefs = families.by_rule(1 + freedom / families.sizes) / (
            1 + departures**2 * families.by_rule(estimates)
        )
        return replace(
            self,
            family_precisions=estimates,
            reliefs=np.where(families.by_rule(kinds == RANGES), reliefs, 1.0),
            probe_solution=solution[listed] * precisions**0.5,
        )
