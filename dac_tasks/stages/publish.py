"""Ends a run, without Spark: the gates, the published model, the summary, the report and the history."""

from typing import Any

from dac_tasks.artifacts import published
from dac_tasks.artifacts.files import read_json, write_versioned
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.pieces import pieces_of
from dac_tasks.artifacts.record.history import history
from dac_tasks.artifacts.record.log import now
from dac_tasks.artifacts.rule_files import ALL_ROWS, model_name
from dac_tasks.artifacts.runs import DRIFT, HISTORY, METRICS, REPORT, SUMMARY, VALIDATION, Run, runs_in
from dac_tasks.errors import DacError
from dac_tasks.reading.guessing.summary import CODE_PAGE_WARNING
from dac_tasks.report.page import write_history, write_report
from dac_tasks.rules.evidence.leaks import leaks_in
from dac_tasks.rules.evidence.worries import worries_of_run
from dac_tasks.rules.model import Model
from dac_tasks.rules.profile.spellings import twin_notes
from dac_tasks.rules.review.changes import compare
from dac_tasks.rules.review.sizes import no_signal_notes
from dac_tasks.rules.units import Units
from dac_tasks.stages.guarding.baseline import comparisons_of, folds_key
from dac_tasks.stages.guarding.drift_gate import check_drift
from dac_tasks.stages.guarding.flips import day_sample, flips_among, sample_of
from dac_tasks.stages.guarding.keeping import keeping_notes
from dac_tasks.stages.guarding.model_gates import gates_passed, objection, why_no_rules
from dac_tasks.stages.guarding.origins import given_of
from dac_tasks.stages.tracking import track_run
from dac_tasks.storage import Location

TREND_DAYS = 60


def publish(run: Run) -> dict[str, Any]:
    """Returns the run's summary. Failing a model's gate is no fault here: the summary says so."""
    run = run.remembering()
    judgement = check_drift(run)
    summary = _figures(run)
    summary["drift"] = judgement and judgement.drift
    summary |= comparisons_of(run, summary["folds"])
    if judgement:  # as validate does, if the run has skipped it
        summary["notes"] += judgement.drift["notes"]
        judgement.remember(run)
        write_versioned(run.folder / DRIFT, judgement.drift)
    model = run.artifact(run.model_stage).folder / model_name(ALL_ROWS)
    earlier = _earlier_publication(run)
    new, old = load_model(model), _loaded(earlier)
    summary["notes"] += keeping_notes(run, summary, new, old) + twin_notes(new) + no_signal_notes(new)
    summary["warnings"] = _worries(run, summary, new)
    if earlier is None and (given := given_of(run)):
        old = given.model
    summary |= new.size._asdict() | _changes(run, old, new)
    summary |= _pass_gates(run, model, summary)
    if not new.rules and summary["published"]:
        summary["notes"].append(
            f"The model has no rules, so all rows score alike. {why_no_rules(run, summary)}"
        )
    if summary["current"] and earlier and old and _is_for_other_data(old, new):
        summary["notes"].append(
            f"This replaces the current model, which was for other data and stays at {earlier.model}. "
            "Give each data set its own --output."
        )
    summary |= {
        "earlier_day": earlier and earlier.day.name,
        "from_model": run.origin and run.origin.source,
        "report": str(run.folder / REPORT),
        "finished": now(),
    }
    write_report(run.folder / REPORT, summary, new, old, _trend(run, summary))
    write_versioned(run.folder / SUMMARY, summary)
    write_history_page(run.output)
    if faults := track_run(run, summary):
        summary["notes"] += faults
        write_versioned(run.folder / SUMMARY, summary)
    return summary


def write_history_page(output: Location) -> None:
    write_history(output / HISTORY, history(output, TREND_DAYS))


def _changes(run: Run, old: Model | None, new: Model) -> dict[str, Any]:
    if old is None:
        return dict.fromkeys(("changes", "changed_rules", "flips"))
    changes, flips = compare(old, new), flips_among(old, new, run.description, day_sample(run, old, new))
    return {"changes": changes.counts(), "changed_rules": changes.record(), "flips": flips}


def _pass_gates(run: Run, model: Location, summary: dict[str, Any]) -> dict[str, Any]:
    if reason := objection(run, summary):
        verdict = f"Not published: {reason} The current model stays as it was."
        return {"model": str(model), "published": False, "current": False, "verdict": verdict}
    copy, standing = published.publish(
        *(run.output, model, run.day, run.run_id, summary["auroc"]),
        **{name: summary[name] for name in ("log_loss", "rules", "rows", "positive")},
        forward_auroc=(summary["previous"] or {}).get("auroc"),
        run=run.folder.name,
        reference=(summary["drift"] or {}).get("reference"),
        folds_key=folds_key(run),
        folds=[{name: fold[name] for name in ("fold", "auroc")} for fold in summary["folds"]],
    )
    outcome = {
        "model": str(copy),
        "published": True,
        "day": run.day.name,
        "gates": gates_passed(run, summary),
    }
    return outcome | published.as_it_stands(outcome, standing)


def _worries(run: Run, summary: dict[str, Any], model: Model) -> list[str]:
    """None where the figures were stored by an earlier release."""
    if not summary["evidence"]:
        return []
    leaks = leaks_in(model, sample_of(pieces_of([run.artifact("folds")]), run.description, model))
    return worries_of_run(model, summary["evidence"], leaks, summary["previous"])


def _is_for_other_data(old: Model, new: Model) -> bool:
    before, now = old.description, new.description
    return before.label != now.label or set(before.features).isdisjoint(now.features)


def _figures(run: Run) -> dict[str, Any]:
    metrics = read_json(run.artifact("evaluate").folder / METRICS)
    receipts = {stage: run.receipt(stage) or {} for stage in run.stages[:-1]}
    reused = receipts["validate"].get("reused", [day.name for day in run.days])
    days = []
    for day in run.days:
        artifact = run.validated(day)
        result = read_json(artifact.folder / VALIDATION)
        days.append(
            {
                "name": day.name,
                "rows": artifact.facts["rows"],
                "quarantined": artifact.facts["quarantined"],
                "reused": day.name in reused,
                "checks": result["checks"],
                "quarantine_examples": result["quarantined"],
                "folder": str(artifact.folder),
            }
        )
    training = run.artifact("subsample").facts
    return metrics | {
        "evidence": metrics.get("evidence"),
        "run": run.run_id,
        "day": run.day.name,
        "window": [day.name for day in run.days],
        "snapshot": run.snapshot and run.snapshot._asdict(),
        "preset": run.settings.preset,
        "settings": run.settings.to_json(),
        "notes": [*run.notes, *_guesses(run), *run.settings.unused_notes(), *_warnings(run)],
        "detected": _detected(run),
        "classes": training["classes"],
        "positive": training["positive"],
        "rows": sum(day["rows"] for day in days),
        "quarantined": sum(day["quarantined"] for day in days),
        "training_rows": training["rows"],
        "days": days,
        "stages": {stage: receipt.get("seconds") for stage, receipt in receipts.items()},
    }


def _detected(run: Run) -> list[str]:
    """Of the run's own day, with every day's guessed code pages."""
    *earlier, own = (run.validated(day).manifest["detected"] for day in run.days)
    own = [*own, f"Read from {run.snapshot}"] if run.snapshot else own
    return own + [line for lines in earlier for line in lines if CODE_PAGE_WARNING in line]


def _warnings(run: Run) -> list[str]:
    return [line for day in run.artifacts("validate") for line in day.manifest.get("warnings", [])]


def _guesses(run: Run) -> list[str]:
    units = Units.from_json(run.artifact("folds").facts.get("units"))
    return units.notes(run.settings.preset, bool(run.description.named("weight")))


def _earlier_publication(run: Run) -> published.Publication | None:
    standing = published.current(run.output)
    if standing is None or standing.is_by(run) or run.day.is_before(standing.day):
        return published.newest_before(run.output, run.day)
    return standing


def _loaded(publication: published.Publication | None) -> Model | None:
    try:
        return load_model(publication.model) if publication else None
    except (DacError, OSError):  # someone's edit of an old model must not stop a new one
        return None


def _trend(run: Run, summary: dict[str, Any]) -> list[dict[str, Any]]:
    """The newest finished run of each earlier day, and then this one."""
    earlier = [other for other in runs_in(run.output) if other.day.is_before(run.day)]
    newest: dict[str, dict[str, Any]] = {}
    for other in sorted(earlier, key=lambda other: -(other.day.ordinal or 0)):
        if len(newest) < TREND_DAYS and other.day.name not in newest and (found := other.summary()):
            newest[other.day.name] = found
    return [
        {name: each[name] for name in ("day", "auroc", "auroc_interval", "published")}
        | {"previous_auroc": (each["previous"] or {}).get("auroc")}
        for each in [*reversed(newest.values()), summary]
    ]
