"""Runs the DAG for a command: refuses early what it can, shows progress, and sums the run up."""

import json
import sys
import time
from typing import Any

from rich.console import Console
from rich.text import Text

from dac_tasks.artifacts import published
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.runs import Run, headline
from dac_tasks.cli.output import LOG_SECONDS, printable
from dac_tasks.errors import DacError
from dac_tasks.orchestration.embedded.launching import Launch
from dac_tasks.reading.finding.days import StillWriting
from dac_tasks.reading.names import listing
from dac_tasks.report.formats import SHIFT, shifted
from dac_tasks.rules.conditions.kinds import when_listed
from dac_tasks.rules.model import Rule
from dac_tasks.rules.review.changes import change_lines
from dac_tasks.rules.review.importance import by_importance
from dac_tasks.settings import Settings
from dac_tasks.stages.planning import plan_run
from dac_tasks.storage import Location

SHOWN_RULES = 5
POLL_SECONDS = 1.0
BRIEF = (  # the keys of --json
    *("model", "report", "rows", "rules", "auroc", "auroc_interval", "log_loss", "vote_auroc"),
    *("quarantined", "preset", "day", "window", "published", "current", "verdict", "previous", "notes"),
    *("baseline", "drift", "conditions", "values"),
    *("from_model", "changes", "changed_rules", "flips", "fresh_fit", "warnings", "evidence", "snapshot"),
)


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def preflight(settings: Settings) -> Run:
    """The plan that the DAG's first task will make, so that a fault costs no start of Airflow."""
    started, told = time.monotonic(), False
    while True:
        try:
            return plan_run(Location.of(settings.output) / "runs" / "preflight", "preflight", settings)
        except StillWriting as reason:
            if not settings.settle_seconds or time.monotonic() - started >= settings.wait_hours * 3600:
                raise
            if not told:
                say(f"Waiting: {reason}")
            told = True
            time.sleep(POLL_SECONDS)


def follow(launch: Launch, plan: Run) -> dict[str, Any]:
    """Returns the run's summary, also if the model has failed the gate."""
    days = plan.day.name if len(plan.days) == 1 else f"{plan.days[0].name} to {plan.day.name}"
    start = f", from {plan.settings.start_from}" if plan.settings.start_from else ""
    say(f"Running the {plan.settings.preset} preset on {days}{start}. Logs: {launch.logs}")
    waiting, run, since = [stage for stage in plan.stages if not plan.reuses(stage)], None, time.monotonic()
    told, folder = since, None
    with Console(stderr=True).status("") as status:
        while True:
            outcome, folder = launch.succeeded(), folder or launch.folder()
            if run is None and folder and (run := Run.at(folder)):
                since = time.monotonic()
            while (
                run
                and waiting
                and (done := run.summary() if waiting[0] == "publish" else run.receipt(waiting[0]))
            ):
                # A stage of a backfill's later run may have ended while an earlier run was followed.
                seconds = max(time.monotonic() - since, done.get("seconds", 0))
                say(f"  {waiting.pop(0):<12}{seconds:5.0f} s  {headline(done)}".rstrip())
                since = time.monotonic()
            if outcome is not None:
                break
            doing = waiting[0] if run and waiting else "Airflow"
            reached = run.progress(doing) if run else ""
            status.update(Text(f"{doing}, {time.monotonic() - since:.0f} s  {reached}"))
            if reached and not sys.stderr.isatty() and time.monotonic() - max(since, told) >= LOG_SECONDS:
                say(f"    {reached}")
                told = time.monotonic()
            launch.pause(POLL_SECONDS)
    if run and (summary := run.summary()):
        return summary
    for entry in folder.children() if folder else []:
        if entry.name.endswith(".error"):
            raise DacError(f"{entry.name.removesuffix('.error')} failed: {entry.location.read_text()}")
    raise DacError(f"{waiting[0] if run else 'Airflow'} failed unexpectedly. The cause is in {launch.logs}")


def as_of_now(summary: dict[str, Any]) -> dict[str, Any]:
    standing = summary["published"] and published.current(Location.of(summary["settings"]["output"]))
    return summary | published.as_it_stands(summary, standing) if standing else summary


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(brief(summary)))
        return
    low, high = summary["auroc_interval"]
    folds = "1 fold" if len(summary["folds"]) == 1 else f"{len(summary['folds'])} folds"
    evidence = summary.get("evidence") or {}
    if evidence.get("later_from"):
        folds = f"on the rows from {evidence['later_from']} on"
    lines = [
        *summary["detected"],
        *map(printable, summary["notes"]),
        f"Positive class: {summary['positive']}",
        f"Rows: {summary['rows']:,} kept, {summary['quarantined']:,} quarantined, "
        f"{summary['training_rows']:,} used for training",
        *(["The report lists quarantined rows with their lines."] if summary["quarantined"] else []),
        "",
        f"AUROC {summary['auroc']:.4f} (95% interval {low:.4f} to {high:.4f}, {folds})",
    ]
    if summary["log_loss"] is not None:
        vote = (
            "" if summary["vote_auroc"] is None else f" The paper's vote scores {summary['vote_auroc']:.4f}."
        )
        lines.append(f"Log loss {summary['log_loss']:.4f}.{vote}")
    if (previous := summary["previous"]) and previous.get("auroc") is not None:
        lines.append(f"The model of {previous['day']} scores {previous['auroc']:.4f} on {summary['day']}.")
        if previous["log_loss"] is not None and "mean_score" in previous:
            lines[-1] += (
                f" Log loss {previous['log_loss']:.4f}; mean score {previous['mean_score']:.1%} "
                f"for {previous['positive_rate']:.1%} positive rows."
            )
    lines += map(_drift_line, (summary["drift"] or {}).get("days", [])[-1:])
    model = load_model(summary["model"])
    lines.append(str(model.size) + (", led by:" if model.rules else ""))
    lines += map(_rule_line, by_importance(model)[:SHOWN_RULES])
    if summary.get("changed_rules"):
        since = f"the model of {summary['earlier_day']}" if summary["earlier_day"] else "the starting model"
        lines += ["", f"Since {since}:"]
        lines += map(printable, change_lines(summary["changes"], summary["changed_rules"], summary["flips"]))
    if warnings := summary.get("warnings"):
        lines += ["", *(printable(f"Warning: {line}") for line in warnings)]
    artifacts = Location.of(summary["settings"]["output"]) / "artifacts"
    lines += ["", summary["verdict"], f"Model:     {summary['model']}", f"Report:    {summary['report']}"]
    print("\n".join(["", *lines, f"Artifacts: {artifacts}"]))


def _drift_line(day: dict[str, Any]) -> str:
    if names := shifted(day["columns"]):
        return printable(f"Drift on {day['day']}: {listing(names)} shifted, with a PSI over {SHIFT}.")
    return f"Drift on {day['day']}: no column has shifted."


def _rule_line(rule: Rule) -> str:
    when = when_listed(rule.when)
    if rule.points is None:
        return printable(f"  {when} => {rule.label}  (confidence {rule.confidence:.2f})")
    return printable(f"  {rule.points:+.2f} points for {rule.label} when {when}")


def brief(summary: dict[str, Any]) -> dict[str, Any]:
    return {name: summary.get(name) for name in BRIEF}  # an older release's summary lacks some
