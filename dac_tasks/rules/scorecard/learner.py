"""A scorecard in the making, and the moves that improve it. Each move returns a new learner."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scorecard.data.antecedents import Rules
from dac_tasks.rules.scorecard.data.design import Design
from dac_tasks.rules.scorecard.points.families import Families
from dac_tasks.rules.scorecard.points.objective import LogLoss, Objective, Targets
from dac_tasks.rules.scorecard.points.prior import Prior
from dac_tasks.rules.scorecard.points.solver import newton_step
from dac_tasks.rules.scorecard.search.admission import admit
from dac_tasks.rules.scorecard.search.candidates import propose
from dac_tasks.rules.scorecard.search.parents import choose_parents

CANDIDATES_PER_RULE = 4
FIRST_STRENGTH = 0.3
LEAST_STRENGTH = 0.05


@dataclass(frozen=True)
class Learner:
    loss: LogLoss
    prior: Prior
    admitted: int = 0

    @functools.cached_property
    def objective(self) -> Objective:
        return Objective(self.loss, self.prior.penalty())

    @property
    def design(self) -> Design:
        return self.loss.design

    def stepped(self) -> "Learner":
        loss = newton_step(self.objective)
        magnitudes = np.maximum(np.abs(loss.points[self.design.first_grown :]), 1e-4 / self.prior.scales)
        return replace(self, loss=loss, prior=replace(self.prior, magnitudes=magnitudes))

    def revised(self) -> "Learner":
        return replace(self, prior=self.prior.revised(self.objective, self.design.table.seed))

    def with_prior(self, **changes: float) -> "Learner":
        return replace(self, prior=replace(self.prior, **changes))

    def on_all_rows(self) -> "Learner":
        return replace(self, loss=LogLoss(self.design, Targets(), self.loss.points))

    def with_families(self, families: Families, design: Design) -> "Learner":
        """`families` start with the present ones, and `design` lists them."""
        added = np.zeros(design.first_grown - self.design.first_grown)
        loss = LogLoss(design.named(self.design.features.name), self.loss.targets, np.append(self.loss.points, added))
        return Learner(loss, self.prior.with_families(families, design.table.rows))

    def grown(self, threshold: float, most: int, capacity: int, longest: int, turn: int) -> "Learner":
        design, prior, split = self.design, self.prior, self.design.first_grown
        strengths = prior.magnitudes * prior.scales
        parents = choose_parents(self.loss, strengths, turn)
        salt = float(uniform(np.array([turn]), design.table.seed, "sample of parents")[0])
        candidates = propose(self.loss, parents, threshold, prior.ridge, longest, CANDIDATES_PER_RULE * most, salt)
        new = admit(self.loss, candidates, threshold, prior.ridge, most)

        rules = Rules.joined([design.grown, new.rules])
        strengths = np.append(strengths, np.maximum(new.z_scores - prior.lasso, FIRST_STRENGTH * threshold))
        kept = rules.distinct()
        kept = kept[strengths[kept] > LEAST_STRENGTH * threshold]
        kept = kept[np.argsort(-strengths[kept], kind="stable")[:capacity]]
        kept = kept[np.lexsort(rules.antecedents[kept].T[::-1])]
        scales = np.append(prior.scales, new.scales)[kept]
        points = np.append(self.loss.points[split:], np.zeros(len(new.rules)))[kept]
        loss = LogLoss(design.with_grown(rules[kept]), self.loss.targets, np.append(self.loss.points[:split], points))
        prior = replace(prior, scales=scales, magnitudes=strengths[kept] / scales)
        return Learner(loss, prior, len(new.rules))
