"""Scores each fold's model on that fold's rows of the whole days, and the run's day with an earlier model."""

import statistics
from typing import Any

from pyspark.sql import SparkSession

from dac_tasks.artifacts import published
from dac_tasks.artifacts.files import json_bytes
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.pieces import pieces_of
from dac_tasks.artifacts.rule_files import model_name
from dac_tasks.artifacts.runs import METRICS, Run
from dac_tasks.artifacts.store import put
from dac_tasks.errors import DacError
from dac_tasks.rules.metrics import mean_with_interval
from dac_tasks.rules.units import Units
from dac_tasks.stages.measuring import Trial, measure


def evaluate(spark: SparkSession, run: Run) -> dict[str, Any]:
    models, votes = run.artifact(run.model_stage), run.artifact("consolidate")
    is_scorecard = run.settings.preset == "scorecard"
    has_vote = is_scorecard and not run.description.named("weight")  # the vote knows no weights
    units = Units.from_json(run.artifact("folds").facts.get("units"))
    pairs = [
        [
            Trial(source.folder / model_name(fold), fold, units)
            for source in (models, votes if has_vote else models)
        ]
        for fold in range(len(models.facts["fold_rules"]))
    ]
    with run.drafting("evaluate") as draft:
        trials = list(dict.fromkeys(trial for pair in pairs for trial in pair))
        figures = measure(spark, run, trials, pieces_of(map(run.validated, run.days)))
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
        auroc, low, high = mean_with_interval([fold["auroc"] for fold in ranked])
        facts = {
            "auroc": auroc,
            "auroc_interval": [max(low, 0.0), min(high, 1.0)],
            "log_loss": statistics.fmean(fold["log_loss"] for fold in folds) if is_scorecard else None,
            "vote_auroc": statistics.fmean(fold["vote_auroc"] for fold in ranked) if has_vote else None,
        }
        artifact = draft.commit([put(draft.folder / METRICS, json_bytes(facts | {"folds": folds}))], facts)
    # Not part of the artifact: it depends on what has been published by now.
    return facts | {"previous": _score_with_previous(spark, run), "artifacts": [str(artifact.slot)]}


def _score_with_previous(spark: SparkSession, run: Run) -> dict[str, Any] | None:
    previous = published.newest_before(run.output, run.day)
    if previous is None:
        return None
    record = {"day": previous.day.name, "model": str(previous.model)}
    try:
        model = load_model(previous.model)
    except (DacError, OSError) as error:
        return record | {"reason": str(error)}
    day = run.validated(run.day)
    kinds = run.description.kinds
    if changed := [name for name in model.columns if kinds.get(name) != model.description.kinds[name]]:
        return record | {"reason": f"its column {changed[0]} is absent from this day, or of another kind"}
    if model.description.timezone not in (None, run.description.timezone) and set(model.columns) & set(
        model.description.date_parts
    ):
        return record | {"reason": f"it reads dates on the clock of {model.description.timezone}"}
    if unknown := [label for label in day.facts["classes"] if label not in model.classes]:
        return record | {"reason": f"it does not know the class {unknown[0]}"}
    (figures,) = measure(spark, run, [Trial(previous.model, None)], pieces_of([day])).values()
    log_loss = figures["log_loss"] if model.preset == "scorecard" else None
    return record | {"auroc": figures["auroc"], "log_loss": log_loss}
