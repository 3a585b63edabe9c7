"""Scores each fold's model on that fold's unsampled rows, and the run's day with the current model."""

import itertools
import statistics
from typing import Any

from dac_tasks.artifacts import published
from dac_tasks.artifacts.files import json_bytes
from dac_tasks.artifacts.pieces import pieces_of
from dac_tasks.artifacts.rule_files import FRESH_MODEL, model_name
from dac_tasks.artifacts.runs import METRICS, Run
from dac_tasks.artifacts.store import put
from dac_tasks.errors import DacError
from dac_tasks.rules.metrics import auroc_with_interval, mean_with_interval
from dac_tasks.rules.model import Model
from dac_tasks.rules.units import Units
from dac_tasks.stages.guarding.baseline import FORWARD_FIGURES, paired, scoring_model
from dac_tasks.stages.guarding.keeping import fresh_fit
from dac_tasks.stages.passes.measuring import Trial, loss_gain, measure
from dac_tasks.stages.session import Spark
from dac_tasks.storage import Location


def evaluate(spark: Spark, run: Run) -> dict[str, Any]:
    """In a run that starts from a model, only rows that it has not seen are scored, if they are enough."""
    seen = run.artifact(run.model_stage).facts.get("seen")
    receipt = (seen and _evaluate(spark, run, range(*seen))) or _evaluate(spark, run, None)
    assert receipt
    return receipt


def _evaluate(spark: Spark, run: Run, seen: range | None) -> dict[str, Any] | None:
    """None if too few rows lie outside `seen`."""
    models, votes = run.artifact(run.model_stage), run.artifact("consolidate")
    pieces = pieces_of(map(run.validated, run.days))
    if seen and len(seen) == sum(piece.rows for piece in pieces):
        return None
    is_scorecard = run.settings.preset == "scorecard"
    has_vote = is_scorecard and not run.description.named("weight")  # the vote knows no weights
    units = Units.from_json(run.artifact("folds").facts.get("units"))
    pairs = [
        [
            Trial(source.folder / model_name(fold), fold, units, seen=seen or range(0))
            for source in (models, votes if has_vote else models)
        ]
        for fold in range(len(models.facts["fold_rules"]))
    ]
    forward, current = _current_model(run)
    whole_day, duels = None, []
    if forward and current:
        since = sum(run.validated(day).facts["rows"] for day in run.days[:-1])
        whole_day = Trial(Location.of(forward["model"]), None, units, since)
        duels = [
            (own._replace(since=since), whole_day._replace(fold=own.fold, seen=own.seen)) for own, _ in pairs
        ]
    has_fresh = seen is not None and any(file.name == FRESH_MODEL for file in models.files())
    fresh = pairs[0][0]._replace(model=models.folder / FRESH_MODEL) if has_fresh else None
    trials = [*itertools.chain(*pairs), *filter(None, [whole_day, fresh]), *itertools.chain(*duels)]
    figures = measure(spark, run, list(dict.fromkeys(trials)), pieces)
    if seen and sum(figures.get(own, {}).get("auroc") is not None for own, _ in pairs) < 2:
        return None
    with run.drafting("evaluate") as draft:
        folds: list[dict[str, Any]] = [
            figures[trial]
            | {
                "fold": fold,
                "rules": models.facts["fold_rules"][fold],
                "vote_auroc": figures[vote]["auroc"] if has_vote else None,
            }
            for fold, (trial, vote) in enumerate(pairs)
            if trial in figures
        ]
        ranked = [fold for fold in folds if fold["auroc"] is not None]
        areas = [fold["auroc"] for fold in ranked]
        auroc, low, high = mean_with_interval(areas) if len(areas) > 1 else auroc_with_interval(*ranked)
        facts = {
            "auroc": auroc,
            "auroc_interval": [max(low, 0.0), min(high, 1.0)],
            "log_loss": statistics.fmean(fold["log_loss"] for fold in folds) if is_scorecard else None,
            "vote_auroc": statistics.fmean(fold["vote_auroc"] for fold in ranked) if has_vote else None,
        }
        if "seen" in models.facts:
            facts["on_unseen_rows"] = seen is not None
        if fresh and figures.get(fresh, {}).get("auroc") is not None:
            kept = pairs[0][0]
            errors = loss_gain(spark, run, kept, fresh.model, pieces)
            facts["fresh_fit"] = fresh_fit(figures[kept], figures[fresh], errors)
        artifact = draft.commit([put(draft.folder / METRICS, json_bytes(facts | {"folds": folds}))], facts)
    # Not part of the artifact: they depend on what has been published by now.
    baseline = None
    if forward and current and whole_day in figures:
        forward |= {name: figures[whole_day][name] for name in FORWARD_FIGURES}
        forward |= {} if current.preset == "scorecard" else {"log_loss": None}
        fought = [(figures[own], figures[other]) for own, other in duels if own in figures]
        baseline = paired(forward["day"], run.day.name, fought)
    elif forward and current:
        forward["reason"] = "no row of the day has a weight"
    return facts | {"previous": forward, "baseline": baseline, "artifacts": [str(artifact.slot)]}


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
