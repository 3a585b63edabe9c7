"""What a run says of the model that it started from."""

from typing import Any

from dac_tasks.artifacts.runs import Run
from dac_tasks.modelling.starting import idle_notes, inherit
from dac_tasks.rules.model import Model
from dac_tasks.rules.review.continuation import continuation_of
from dac_tasks.settings import CURRENT
from dac_tasks.stages.guarding.origins import given_of

CLEAR_ERRORS, CLEAR_AUROC = 2.0, 0.005  # caps: a smaller lead is not worth the loss of a reviewed model


def fresh_fit(kept: dict[str, Any], fresh: dict[str, Any], errors: float) -> dict[str, Any]:
    """From the two models' figures on the same rows, and the fresh one's lead in the log loss."""
    is_better = errors > CLEAR_ERRORS and fresh["auroc"] - kept["auroc"] > CLEAR_AUROC
    return {
        "rows": kept["rows"],
        "auroc": fresh["auroc"],
        "kept_auroc": kept["auroc"],
        "is_better": is_better,
    }


def keeping_notes(run: Run, summary: dict[str, Any], model: Model, earlier: Model | None) -> list[str]:
    if (given := given_of(run)) is None:
        if earlier and (any(earlier.barred) or any(rule.pinned for rule in earlier.rules)):
            return [
                "This is a fresh fit, so it lacks the pinned rules and the bars of the model before it. "
                f"To keep them, set from_model to {CURRENT}."
            ]
        return ["No earlier model is published, so this run has started afresh."] * bool(
            run.settings.from_model
        )
    notes = [f"Started from {given.name}. {_scored_rows(run, summary, model)}".strip()]
    notes += inherit(given, run.description, run.settings, run.source, summary["classes"]).notes
    if (fresh := summary.get("fresh_fit")) and fresh["is_better"]:
        notes.append(
            f"A fresh fit would be clearly better: its AUROC is {fresh['auroc']:.4f} against "
            f"{fresh['kept_auroc']:.4f} on {fresh['rows']:,} unseen rows. To get it, run without from_model."
        )
    return notes + idle_notes(model)


def _scored_rows(run: Run, summary: dict[str, Any], model: Model) -> str:
    if (record := continuation_of(model)) is None:
        return ""
    if not summary["on_unseen_rows"]:
        cause = record.doubt or "Too few rows are new to that model."
        return f"{cause} So the AUROC is that of all rows, and may be too high."
    if run.seen_days is None:
        return f"The AUROC is that of the rows that it has not seen: {record.unseen}."
    days = " to ".join(dict.fromkeys([run.days[run.seen_days].name, run.day.name]))
    return f"The AUROC is that of the rows that it has not seen: those of {days}."
