"""Scores each fold's model on that fold's unsampled rows, and the run's day with the current model."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any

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
from dac_tasks.stages.session import Spark
from dac_tasks.storage import Location

Pairs = list[tuple[Trial, Trial]]


def evaluate(spark: Spark, run: Run) -> dict[str, Any]:
    """In a run that starts from a model, only rows that it has not seen are scored, if they are enough."""
    seen = run.artifact(run.model_stage).facts.get("seen")
    receipt = (seen and _evaluate(spark, run, range(*seen))) or _evaluate(spark, run, None)
    assert receipt
    return receipt


def _evaluate(spark: Spark, run: Run, seen: range | None) -> dict[str, Any] | None:
    """None if too few rows lie outside `seen`."""
    models, pieces = run.artifact(run.model_stage), pieces_of(map(run.validated, run.days))
    if seen and len(seen) == sum(piece.rows for piece in pieces):
        return None
    scored = 1 if run.description.order_by else len(models.facts["fold_rules"])
    own = [Trial(models.folder / model_name(fold), fold, seen=seen or range(0)) for fold in range(scored)]
    has_vote = run.settings.preset == "scorecard" and not run.description.named(
        "weight"
    )  # it knows no weights
    votes = _with_models(own, run.artifact("consolidate").folder) if has_vote else []
    forward, current = _current_model(run)
    since = sum(run.validated(day).facts["rows"] for day in run.days[:-1])
    whole_day = [Trial(Location.of(forward["model"]), None, since)] if forward and current else []
    duels = [
        (one._replace(since=since), one._replace(model=day.model, since=since))
        for day in whole_day
        for one in own
    ]
    has_fresh = seen is not None and any(file.name == FRESH_MODEL for file in models.files())
    fresh = [(own[0]._replace(model=models.folder / FRESH_MODEL), own[0])] * has_fresh
    earlier_run, rematches = _rematches(run, own)
    model = load_model(models.folder / model_name(ALL_ROWS))
    found = examine_trials(spark, run, pieces, model, own, [*votes, *whole_day], [*duels, *fresh, *rematches])
    measured: Mapping[Any, Measured] = found.measured
    ranked = [trial for trial in own if trial in measured and measured[trial].figures["auroc"] is not None]
    if seen and len(ranked) < min(2, scored):
        return None

    vote_aurocs: dict[Any, Any] = {
        vote.fold: measured[vote].figures["auroc"] for vote in votes if vote in measured
    }
    folds: list[dict[str, Any]] = [
        measured[trial].figures
        | {"fold": fold, "rules": models.facts["fold_rules"][fold], "vote_auroc": vote_aurocs.get(fold)}
        for fold, trial in enumerate(own)
        if trial in measured
    ]
    auroc = statistics.fmean(measured[trial].figures["auroc"] for trial in ranked)
    facts: dict[str, Any] = {
        "auroc": auroc,
        "auroc_interval": auroc_interval(
            auroc, error_of_mean([measured[one].auroc_error for one in ranked]), found.evidence["rarer_rows"]
        ),
    }
    evidence = found.evidence | facts | {"gini": 2 * auroc - 1, "later_from": _later_from(run)}
    facts |= {
        "log_loss": statistics.fmean(fold["log_loss"] for fold in folds)
        if model.preset == "scorecard"
        else None,
        "vote_auroc": statistics.fmean(vote_aurocs[trial.fold] for trial in ranked) if has_vote else None,
    }
    if "seen" in models.facts:
        facts["on_unseen_rows"] = seen is not None
    for pair in filter(found.gains.__contains__, fresh):
        facts["fresh_fit"] = fresh_fit(
            measured[own[0]].figures, measured[pair[0]].figures, found.gains[pair].loss_errors
        )
    with run.drafting("evaluate") as draft:
        stored = json_bytes(facts | {"folds": folds, "evidence": evidence})
        artifact = draft.commit([put(draft.folder / METRICS, stored)], facts)

    # Not part of the artifact: they depend on what has been published by now.
    baseline = None
    if forward and current and whole_day[0] in measured:
        forward |= {name: measured[whole_day[0]].figures[name] for name in FORWARD_FIGURES}
        forward |= {} if current.preset == "scorecard" else {"log_loss": None}
        baseline = _compared(found, duels, forward["day"], run.day.name, _trained_share(run, scored))
    elif forward and current:
        forward["reason"] = "no row of the day has a weight"
    rematch = {earlier_run: _compared(found, rematches, run.day.name, "the window")} if rematches else {}
    return facts | {
        "previous": forward,
        "baseline": baseline,
        "rematch": rematch,
        "artifacts": [str(artifact.slot)],
    }


def _with_models(trials: Sequence[Trial], folder: Location) -> list[Trial]:
    return [trial._replace(model=folder / trial.model.name) for trial in trials]


def _rematches(run: Run, own: Sequence[Trial]) -> tuple[str, Pairs]:
    """The current model's run, if it had the very same folds, and its folds' models beside this run's."""
    standing = on_same_folds(run)
    try:
        earlier = standing.run(run.output) if standing else None
        if earlier is None:
            return "", []
        models = earlier.artifact(earlier.model_stage)
    except DacError:  # pruned
        return "", []
    pairs = list(zip(own, _with_models(own, models.folder), strict=True))
    return earlier.folder.name, pairs[: len(models.facts["fold_rules"])]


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
