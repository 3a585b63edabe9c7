"""Logistic regression of one class against the rest, on a set of rules that changes between Newton steps."""

import copy

import numpy as np
from scipy.special import expit

from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scorecard.design import Design
from dac_tasks.rules.scorecard.draft import Card
from dac_tasks.rules.scorecard.growth import Grower, Grown
from dac_tasks.rules.scorecard.prior import Prior
from dac_tasks.rules.scorecard.scaling import Scaling
from dac_tasks.rules.scorecard.solving import conjugate_gradients, dot
from dac_tasks.rules.scorecard.values import Values
from dac_tasks.rules.scorecard.vocabulary import first_of_each

SOLVER_STEPS = 8
STEP_SIZES = (1.0, 0.5, 0.25, 0.1, 0.03)
# A conjunction's strength is its points in standard errors. These are shares of the bar that it had to pass.
FIRST_STRENGTH = 0.3
LEAST_STRENGTH = 0.05
LEAST_NOISE = 0.25


def log_losses(totals: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return np.maximum(totals, 0) - totals * targets + np.log1p(np.exp(-np.abs(totals)))


def derivatives(totals: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's gradient and curvature."""
    shares = expit(totals)
    return shares - targets, np.maximum(shares * (1 - shares), 1e-6)


class Learner:
    """
    Its points are those of `prior.values`, then those of `grown`. Rows outside `trains` are scored and not
    learnt from. Methods replace arrays and never change them, so a shallow copy is a snapshot.
    """

    def __init__(
        self, values: Values, grower: Grower, targets: np.ndarray, trains: np.ndarray, seed: int
    ) -> None:
        self.targets, self.trains, self._grower, self._seed = targets.astype(np.float32), trains, grower, seed
        self.prior = Prior.first(values, len(trains))
        self.base = float(np.log((targets[trains].sum() + 0.5) / ((~targets[trains]).sum() + 0.5)))
        self.totals = np.full(len(trains), self.base, np.float32)
        self.points, self._given = np.zeros(len(values.terms)), np.zeros(len(values.terms))
        self.grown, self._grown_penalties = Grown(values.terms[:0], np.zeros(0), np.zeros(0)), np.zeros(0)
        self._rounds = 0

    @property
    def design(self) -> Design:
        return Design(len(self.trains), [*self.prior.values.parts, self._grower.part(self.grown.terms)])

    @property
    def _fixed(self) -> int:
        return len(self.prior.penalties)

    def card(self) -> Card:
        values, none = self.prior.values, np.zeros(len(self.grown.terms))
        slopes = self.prior.slopes(self.points[: self._fixed])
        return Card(
            terms=np.concatenate([values.terms, self.grown.terms]),
            base=self.base,
            points=self.points,
            penalties=np.append(self.prior.penalties, self._grown_penalties),
            centres=np.append(slopes * values.trend, none),
            novelty=np.append(slopes * values.novelty, none),
        )

    def extend(self, values: Values) -> None:
        """Takes on further families."""
        at, added = self._fixed, np.zeros(len(values.terms) - self._fixed)
        self.points = np.concatenate([self.points[:at], added, self.points[at:]])
        self._given = np.append(self._given, added)
        self.prior = self.prior.extended(values, len(self.trains))

    def step(self) -> None:
        gradients, curvatures = self._derivatives()
        design, pull = self.design, self._pull(self.points)
        by_rule, whole = design.sums(curvatures), curvatures.sum() + 0.01
        downhill = by_rule * (gradients.sum() / whole) - design.sums(gradients) - pull
        move = self._solve(curvatures, by_rule, downhill, None)
        shift = float(-(gradients.sum() + dot(by_rule, move)) / whole)
        change = design.totals(move) + shift
        before, slope, bend = self._loss(self.totals), dot(pull, move), dot(self._pull(move), move) / 2
        for size in STEP_SIZES:
            totals = self.totals + size * change
            if self._loss(totals) + size * slope + size**2 * bend < before:
                self.totals, self.points, self.base = (
                    totals,
                    self.points + size * move,
                    self.base + size * shift,
                )
                return

    def tune(self) -> None:
        """Revises the families' penalties."""
        _, curvatures = self._derivatives()
        by_rule, none = self.design.sums(curvatures), np.zeros(len(self.grown.terms))
        signs = np.sign(uniform(np.arange(self._fixed), self._seed, "probe") - 0.5)
        scale = self.prior.penalties**0.5
        push, start = np.append(self.prior.probe(signs), none), np.append(self._given / scale, none)
        given = self._solve(curvatures, by_rule, push, start)[: self._fixed]
        self._given = given * scale
        self.prior = self.prior.revised(self.points[: self._fixed], by_rule[: self._fixed], signs, given)

    def scaled(self, factor: float) -> "Learner":
        """A copy, fitted with the penalties on categories multiplied."""
        other = copy.copy(self)
        other.prior = self.prior.scaled(factor)
        other.step()
        return other

    def grow(self, bar: float, offered: np.ndarray) -> None:
        """
        One round of a lasso over all conjunctions. Those whose residuals pass `bar` standard errors enter,
        each gets the square penalty that acts like the lasso's at its present points, and faded ones leave.
        """
        self._rounds += 1
        gradients, curvatures = self._derivatives()
        # Where the labels are nearly certain, residuals are smaller than the curvatures imply.
        bar *= max(dot(gradients, gradients) / (float(curvatures.sum()) + 1e-9), LEAST_NOISE) ** 0.5
        old = self.grown._replace(strengths=np.abs(self.points[self._fixed :]) * self.grown.spreads)
        parents = self._grower.parents(old.terms, old.strengths, self._seed, self._rounds)
        new = self._grower.grow(parents, offered, gradients, curvatures, bar)
        new = new._replace(strengths=np.maximum(new.strengths - bar, FIRST_STRENGTH * bar))
        both = Grown(*map(np.concatenate, zip(old, new, strict=True)))
        kept = first_of_each(both.terms)
        kept = kept[both.strengths[kept] > LEAST_STRENGTH * bar]
        points = np.append(self.points[self._fixed :], np.zeros(len(new.terms)))[kept]
        self.grown = Grown(*(field[kept] for field in both))
        self._grown_penalties = self.grown.spreads**2 * bar / self.grown.strengths
        self.points = np.append(self.points[: self._fixed], points)
        self.totals = self.design.totals(self.points) + self.base

    def _derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        gradients, curvatures = derivatives(self.totals, self.targets)
        return gradients * self.trains, curvatures * self.trains

    def _loss(self, totals: np.ndarray) -> float:
        return float((log_losses(totals, self.targets) * self.trains).sum(dtype=np.float64))

    def _pull(self, points: np.ndarray) -> np.ndarray:
        """The penalty's gradient."""
        fixed = self.prior.penalties * self.prior.departures(points[: self._fixed])
        return np.append(fixed, self._grown_penalties * points[self._fixed :])

    def _solve(
        self, curvatures: np.ndarray, by_rule: np.ndarray, push: np.ndarray, start: np.ndarray | None
    ) -> np.ndarray:
        """The inverse Hessian times `push`, with the base following the points."""
        design, values, fixed = self.design, self.prior.values, self._fixed
        shares = by_rule / (curvatures.sum() + 0.01)
        scaling = Scaling(values.nested, by_rule, np.append(self.prior.penalties, self._grown_penalties))
        compliance = self.prior.slope_compliance(by_rule[:fixed])

        def hessian_times(move: np.ndarray) -> np.ndarray:
            return design.sums((design.totals(move) - dot(shares, move)) * curvatures) + self._pull(move)

        def rough_inverse_times(push: np.ndarray) -> np.ndarray:
            move = scaling.points(scaling.gradient(push))
            slopes = values.by_family(push[:fixed] * values.trend) * compliance
            move[:fixed] += values.by_rule(slopes) * values.trend
            return move

        return conjugate_gradients(hessian_times, rough_inverse_times, push, start, SOLVER_STEPS)
