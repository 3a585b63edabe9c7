"""Publishes a person's edited model, through the gates of the run that made the current one."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.artifacts import published
from dac_tasks.artifacts.model_file import load_model, parse_model, read_model
from dac_tasks.artifacts.published import Publication
from dac_tasks.artifacts.record.log import now, user
from dac_tasks.artifacts.runs import Run
from dac_tasks.errors import DacError
from dac_tasks.reading.finding.days import Day
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.reading.names import listing
from dac_tasks.rules.encoding import class_codes, class_counts
from dac_tasks.rules.metrics import measure
from dac_tasks.rules.model import Model
from dac_tasks.rules.review.changes import Changes, compare
from dac_tasks.settings import Settings
from dac_tasks.stages.guarding.baseline import check_scores
from dac_tasks.stages.guarding.flips import can_score, day_sample, flipped_share, scored
from dac_tasks.stages.guarding.model_gates import too_many_flips
from dac_tasks.storage import Location

GATES = ("min_auroc", "max_auroc_drop", "max_flips")
_OF_THE_RUN = ("run", "reference", "rows")  # what an edit's record takes over from the current model's


class Judged(NamedTuple):
    rows: str  # which they were, in words
    figures: dict[str, Any]
    current: dict[str, Any] | None = None  # that model's figures, if there is one and it can score the rows
    flips: float | None = None


class PublishedEdit(NamedTuple):
    publication: Publication
    judged: Judged | None = None  # None if the model was current already
    changes: Changes | None = None


def publish_edit(
    output: Location, path: Location, inputs: Sequence[Location], given: Mapping[str, Any], reason: str | None
) -> PublishedEdit:
    """It is judged on the `inputs`, or else on the current model's last day. `given` are settings."""
    model, standing = parse_model(text := read_model(path), path), published.current(output)
    if (
        standing
        and not standing.model.is_same_file(path)
        and standing.model.exists()
        and read_model(standing.model) == text
    ):
        return PublishedEdit(standing)
    run, before = standing.run(output) if standing else None, _current_model(standing, path)
    settings = Settings.from_mapping(
        {name: getattr(run.settings, name) for name in GATES if run} | dict(given)
    )
    judged = (
        _on_inputs(model, before, inputs, settings)
        if inputs
        else _on_last_day(model, before, path, output, run)
    )
    if cause := _objection(model, before, judged, settings):
        raise DacError(f"{path} is not published: {cause} The current model stays as it was.")
    changes, record = compare(before, model) if before else None, standing.record if standing else {}
    edit: dict[str, Any] = {
        "at": now(),
        "by": user(),
        "reason": reason,
        "changes": changes and changes.counts(),
        "flips": judged.flips,
    }
    # One step back is enough: the log has the rest.
    edit["replaced"] = {name: value for name, value in record.items() if name not in ("entry", "rollback")}
    if "edit" in record:
        edit["replaced"]["edit"] = record["edit"] | {"replaced": None}
    _, publication = published.publish(
        *(output, path, standing.day if standing else Day(path.name, ()), record.get("run_id", "edit")),
        judged.figures["auroc"],
        **{name: record[name] for name in _OF_THE_RUN if name in record},
        log_loss=judged.figures["log_loss"] if model.preset == "scorecard" else None,
        rules=len(model.rules),
        positive=model.positive,
        edit=edit,
    )
    return PublishedEdit(publication, judged, changes)


def _current_model(standing: Publication | None, path: Location) -> Model | None:
    if standing and standing.model.is_same_file(path):
        raise DacError(f"{path} is the current model's own file. Copy it, edit the copy, and publish that.")
    try:
        return load_model(standing.model) if standing else None
    except DacError:  # a damaged model must not stop its replacement
        return None


def _on_last_day(
    model: Model, before: Model | None, path: Location, output: Location, run: Run | None
) -> Judged:
    remedy = f"Name labelled rows to judge it on, as in `dac publish {path.name} rows.csv`."
    if run is None:
        raise DacError(f"{output} has no run whose rows {path} could be judged on. Check --output. {remedy}")
    try:
        check_scores(model, run.description, run.validated(run.day).facts["classes"])
    except DacError as error:
        raise DacError(
            f"{path} cannot be judged on {run.day.name}: {str(error).rstrip('.')}. {remedy}"
        ) from None
    before = before if before and can_score(before, run.description) else None
    tables = list(day_sample(run, model, *filter(None, [before])))
    return _judged(
        model, before, tables, run.description.label, f"{run.day.name}, which it may have learnt from"
    )


def _on_inputs(model: Model, before: Model | None, inputs: Sequence[Location], settings: Settings) -> Judged:
    rows, source = read_labelled(inputs, settings, model.description).rows, listing(list(map(str, inputs)), 3)
    if unknown := [name for name in class_counts(rows[model.description.label]) if name not in model.classes]:
        raise DacError(
            f"{source} has the label {unknown[0]!r}, but the model's classes are {listing(model.classes)}. "
            "Spell the labels as in training."
        )
    return _judged(
        model,
        before if before and can_score(before, model.description) else None,
        [rows],
        model.description.label,
        source,
    )


def _judged(model: Model, before: Model | None, tables: list[pa.Table], label: str, source: str) -> Judged:
    models = [model, *([before] if before and set(before.classes) == set(model.classes) else [])]
    rows, figures = scored(models, tables), []
    for one, scores in zip(models, rows.scores, strict=True):
        labels = np.concatenate([class_codes(own[label], one.classes) for own in tables])
        figures.append(
            measure(scores, labels, one.classes.index(one.positive), rows.weights)
            if rows.weights.any()
            else {}
        )
    if figures[0].get("auroc") is None:
        raise DacError(f"The rows of {source} are all of one class, so they give no AUROC. Name other rows.")
    if len(models) == 1:
        return Judged(source, figures[0])
    return Judged(source, figures[0], figures[1], flipped_share(models, rows))


def _objection(model: Model, before: Model | None, judged: Judged, settings: Settings) -> str | None:
    auroc, margin = judged.figures["auroc"], settings.max_auroc_drop
    if before and before.rules and not model.rules:
        return "it has no rules, and the current one has."
    if before and before.positive != model.positive and settings.positive != model.positive:
        return (
            f"its score is that of {model.positive!r}, and the current model's that of {before.positive!r}. "
            "If that is meant, name its class with --positive."
        )
    if auroc < settings.min_auroc:
        return (
            f"its AUROC, {auroc:.4f}, is below min_auroc, {settings.min_auroc:g}. "
            "Lower --min-auroc to allow that."
        )
    if margin is not None and judged.current and judged.current["auroc"] - auroc > margin:
        return (
            f"its AUROC is {auroc:.4f} against {judged.current['auroc']:.4f} for the current model, which is "
            f"worse by more than max_auroc_drop, {margin:g}. Raise --max-auroc-drop to allow that."
        )
    cause = too_many_flips(judged.flips, settings.max_flips)
    return cause and f"{cause} Raise --max-flips to allow that."
