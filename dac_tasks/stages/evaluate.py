"""Scores each fold's model on that fold's unsampled rows, and the run's day with the current model."""

import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dac_tasks.artifacts import published
from dac_tasks.artifacts.files import json_bytes
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.pieces import pieces_of
from dac_tasks.artifacts.rule_files import ALL_ROWS, FRESH_MODEL, model_name
from dac_tasks.artifacts.runs import METRICS, Run
from dac_tasks.artifacts.store import put
from dac_tasks.errors import DacError
from dac_tasks.rules.evidence.findings import Findings
from dac_tasks.rules.evidence.intervals import auroc_interval, error_of_mean
from dac_tasks.rules.evidence.passes import Measured
from dac_tasks.rules.model import Model
from dac_tasks.rules.order import order_text
from dac_tasks.rules.units import Units
from dac_tasks.stages.guarding.baseline import FORWARD_FIGURES, on_same_folds, paired, scoring_model
from dac_tasks.stages.guarding.keeping import fresh_fit
from dac_tasks.stages.passes.measuring import Trial, examine_trials
from dac_tasks.stages.workers.session import Spark
from dac_tasks.storage import Location

Pairs = list[tuple[Trial, Trial]]


def evaluate(spark: Spark, run: Run) -> dict[str, Any]:
    """In a run that starts from a model, only rows that it has not seen are scored, if they are enough."""
    seen = run.artifact(run.model_stage).facts.get("seen")
    receipt = (seen and _evaluate(spark, run, range(*seen))) or _evaluate(spark, run, None)
    assert receipt
    return receipt


class _Trials(NamedTuple):
    own: list[Trial]  # of each scored fold
    votes: list[Trial]  # the paper's, beside a scorecard
    whole_day: list[Trial]  # the current model's, if it can score the day
    duels: Pairs  # against that model, on the day's rows
    fresh: Pairs  # a fresh fit against the kept model
    rematches: Pairs  # against the current model's folds, if those are the same


def _evaluate(spark: Spark, run: Run, seen: range | None) -> dict[str, Any] | None:
    """None if too few rows lie outside `seen`."""
    models, pieces = run.artifact(run.model_stage), pieces_of(map(run.validated, run.days))
    if seen and len(seen) == sum(piece.rows for piece in pieces):
        return None
    (forward, current), (earlier_run, earlier_folds) = _current_model(run), _earlier_folds(run)
    trials = _trials(run, seen, Location.of(forward["model"]) if forward and current else None, earlier_folds)
    others, pairs = trials.votes + trials.whole_day, trials.duels + trials.fresh + trials.rematches
    model = load_model(models.folder / model_name(ALL_ROWS))
    found = examine_trials(spark, run, pieces, model, trials.own, others, pairs)
    if seen and len(_ranked(found, trials.own)) < min(2, len(trials.own)):
        return None
    folds = _fold_figures(found, trials, models.facts["fold_rules"])
    facts = _means(found, trials, folds, model.preset == "scorecard")
    if "seen" in models.facts:
        facts["on_unseen_rows"] = seen is not None
    evidence = found.evidence | {name: facts[name] for name in ("auroc", "auroc_interval")}
    evidence |= {"gini": 2 * facts["auroc"] - 1, "later_from": _later_from(run)}
    with run.drafting("evaluate") as draft:
        stored = json_bytes(facts | {"folds": folds, "evidence": evidence})
        receipt = facts | {
            "artifacts": [str(draft.commit([put(draft.folder / METRICS, stored)], facts).slot)]
        }

    # Not part of the artifact: they depend on what has been published by now.
    baseline = None
    if forward and current and trials.whole_day[0] in found.measured:
        forward |= {name: found.measured[trials.whole_day[0]].figures[name] for name in FORWARD_FIGURES}
        forward |= {} if current.preset == "scorecard" else {"log_loss": None}
        share = _trained_share(run, len(trials.own))
        baseline = _compared(found, trials.duels, forward["day"], run.day.name, share)
    elif forward and current:
        forward["reason"] = "no row of the day has a weight"
    if trials.rematches:
        receipt["rematch"] = {earlier_run: _compared(found, trials.rematches, run.day.name, "the window")}
    return receipt | {"previous": forward, "baseline": baseline}


def _trials(run: Run, seen: range | None, current: Location | None, earlier_folds: list[Location]) -> _Trials:
    models = run.artifact(run.model_stage)
    scored = 1 if run.description.order_by else len(models.facts["fold_rules"])
    own = [Trial(models.folder / model_name(fold), fold, seen=seen or range(0)) for fold in range(scored)]
    # The vote knows no weights.
    has_vote = run.settings.preset == "scorecard" and not run.description.named("weight")
    has_fresh = seen is not None and any(file.name == FRESH_MODEL for file in models.files())
    votes, since = (
        run.artifact("consolidate").folder,
        sum(run.validated(day).facts["rows"] for day in run.days[:-1]),
    )
    on_day = [one._replace(since=since) for one in own]
    return _Trials(
        own,
        [one._replace(model=votes / one.model.name) for one in own] * has_vote,
        [Trial(current, None, since)] if current else [],
        [(one, one._replace(model=current)) for one in on_day] if current else [],
        [(own[0]._replace(model=models.folder / FRESH_MODEL), own[0])] * has_fresh,
        [(one, one._replace(model=path)) for one, path in zip(own, earlier_folds, strict=False)],
    )


def _ranked(found: Findings, trials: Sequence[Trial]) -> list[Measured]:
    measured = (found.measured[trial] for trial in trials if trial in found.measured)
    return [one for one in measured if one.figures["auroc"] is not None]


def _fold_figures(found: Findings, trials: _Trials, rules: Sequence[int]) -> list[dict[str, Any]]:
    figures = {trial: one.figures for trial, one in found.measured.items()}
    return [
        figures[trial]
        | {"fold": fold, "rules": rules[fold]}
        | {"vote_auroc": figures[trials.votes[fold]]["auroc"] if trials.votes else None}
        for fold, trial in enumerate(trials.own)
        if trial in figures
    ]


def _means(found: Findings, trials: _Trials, folds: list[dict[str, Any]], has_loss: bool) -> dict[str, Any]:
    ranked, votes = _ranked(found, trials.own), _ranked(found, trials.votes)
    auroc, error = (
        statistics.fmean(one.figures["auroc"] for one in ranked),
        error_of_mean([one.auroc_error for one in ranked]),
    )
    facts: dict[str, Any] = {
        "auroc": auroc,
        "auroc_interval": auroc_interval(auroc, error, found.evidence["rarer_rows"]),
        "log_loss": statistics.fmean(fold["log_loss"] for fold in folds) if has_loss else None,
        "vote_auroc": statistics.fmean(one.figures["auroc"] for one in votes) if votes else None,
    }
    for pair in filter(found.gains.__contains__, trials.fresh):
        fresh, kept = (found.measured[trial].figures for trial in pair)
        facts["fresh_fit"] = fresh_fit(kept, fresh, found.gains[pair].loss_errors)
    return facts


def _earlier_folds(run: Run) -> tuple[str, list[Location]]:
    """The current model's run and its folds' models, if it had the very same folds."""
    standing = on_same_folds(run)
    try:
        earlier = standing.run(run.output) if standing else None
        if earlier is None:
            return "", []
        models = earlier.artifact(earlier.model_stage)
    except DacError:  # pruned
        return "", []
    folds = range(len(models.facts["fold_rules"]))
    return earlier.folder.name, [models.folder / model_name(fold) for fold in folds]


def _compared(
    found: Findings, pairs: Pairs, day: str, rows: str, trained_share: float | None = None
) -> dict[str, Any] | None:
    pairs = [pair for pair in pairs if pair in found.gains]
    folds = [(found.measured[own].figures, found.measured[other].figures) for own, other in pairs]
    return paired(day, rows, folds, [found.gains[pair].auroc_error for pair in pairs], trained_share)


def _trained_share(run: Run, scored: int) -> float:
    """Of the training rows, for a scored fold's model."""
    rows = np.sum(run.artifact("folds").facts["kept"], axis=1)
    return round(1 - float(rows[:scored].mean() / rows.sum()), 4)


def _later_from(run: Run) -> str | None:
    start = Units.from_json(run.artifact("folds").facts.get("units")).later_from
    return None if start is None else order_text(start, run.description)


def _current_model(run: Run) -> tuple[dict[str, Any] | None, Model | None]:
    """Which one the day is new to, and the model itself unless it cannot score the day."""
    baseline = published.baseline_for(run.output, run.day)
    if baseline is None or baseline.day.name == run.day.name:
        return None, None
    record = {"day": baseline.day.name, "model": str(baseline.model)}
    try:
        return record, scoring_model(baseline.model, run.description, run.validated(run.day).facts["classes"])
    except DacError as error:
        return record | {"reason": str(error)}, None
