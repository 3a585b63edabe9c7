"""Each day's figures and fate, gathered from the runs, the publications and the decisions."""

from collections import defaultdict
from typing import Any

from dac_tasks.artifacts import published
from dac_tasks.artifacts.files import read_versioned
from dac_tasks.artifacts.record.decisions import decisions_in
from dac_tasks.artifacts.record.log import read_log
from dac_tasks.artifacts.runs import DRIFT, REPORT, SUMMARY, Run, runs_in
from dac_tasks.rules.review.changes import change_lines
from dac_tasks.storage import Location, in_parallel

SHOWN_COLUMNS = 5  # a cap; the run's report has them all
_FIGURES = (
    "rows",
    "rules",
    "conditions",
    "values",
    "auroc",
    "auroc_interval",
    "log_loss",
    "baseline",
    "changes",
    "changed_rules",
    "flips",
    "from_model",
    "fresh_fit",
    "earlier_day",
    "finished",
)

Line = dict[str, Any]


def history(output: Location, most_days: int | None = None) -> list[Line]:
    """Oldest first: each day's latest run, after the run that published its model if that was another."""
    standing, decisions = published.current(output), decisions_in(output)
    publications = [*published.of_days(output), *filter(None, [standing])]
    by_day: dict[str, list[Run]] = defaultdict(list)
    for run in runs_in(output):
        if not by_day[run.day.name] or any(one.is_by(run) for one in publications):
            by_day[run.day.name].insert(0, run)
    days = sorted(by_day.values(), key=lambda runs: (runs[-1].day.ordinal or 0, runs[-1].planned))
    lines = in_parallel(_line, [run for runs in days[-(most_days or len(days)) :] for run in runs])
    log = [one for _, one in sorted(read_log(output).items())]
    rollbacks = [one["rollback"] | {"to": one["day"]["name"]} for one in log if "rollback" in one]
    edits = [
        (one["day"]["name"], _edit(one, standing)) for one in log if "edit" in one and "rollback" not in one
    ]
    for line, after in zip(lines, [*lines[1:], None], strict=False):
        is_last = after is None or after["day"] != line["day"]
        decision = decisions.get(line["day"])
        is_published = line["published"] and standing is not None and line["run"] == standing.run_id
        line["current"] = is_published and Location.of(line["model"]).name == (
            standing and standing.model.name
        )
        line["decision"] = decision.verdict if decision and is_last else None
        line["rollbacks"] = [one for one in rollbacks if one["from"] == line["day"] and is_last]
        line["edits"] = [one for day, one in edits if day == line["day"] and is_last]
        line["story"] = _story(line)
    return lines


def _edit(entry: dict[str, Any], standing: published.Publication | None) -> dict[str, Any]:
    is_current = standing is not None and standing.record["model"] == entry["model"]
    note = {name: entry["edit"][name] for name in ("at", "by", "reason", "changes", "flips")}
    return note | {"model": entry["model"], "current": is_current}


def _story(line: Line) -> list[str]:
    """The verdict, and what has happened since."""
    told = line["verdict"].splitlines()
    if line["outcome"] == "refused":
        told.pop()  # the remedies
    elif line["published"] and line["finished"]:
        told[0] = f"{_minute(line['finished'])}: {told[0]}"  # what it says of the current model is of then
    if line["changed_rules"]:
        told += [
            text.strip() for text in change_lines(line["changes"], line["changed_rules"], line["flips"], 1)
        ]
    if (line["fresh_fit"] or {}).get("is_better"):
        told.append("A fresh fit would be clearly better.")
    if line["decision"] in ("accepted", "excluded"):
        told.append(f"The day has been {line['decision']}.")
    deeds = [(one, f"Rolled back to {one['to']}") for one in line["rollbacks"]]
    deeds += [
        (one, f"An edit{', which is current,' * one['current']} was published") for one in line["edits"]
    ]
    for one, deed in sorted(deeds, key=lambda pair: pair[0]["at"]):
        by, reason = f" by {one['by']}" if one["by"] else "", f": {one['reason']}" if one["reason"] else "."
        told.append(f"{_minute(one['at'])}: {deed}{by}{reason}")
    return told


def _minute(moment: str) -> str:
    return f"{moment[:10]} {moment[11:16]} UTC"


def _line(run: Run) -> Line:
    files = {entry.name: entry for entry in run.folder.children()}
    summary: dict[str, Any] = run.summary() or {}
    ends = [entry for name, entry in files.items() if name == SUMMARY or name.endswith(".error")]
    last = max(ends, key=lambda entry: entry.modified_ns, default=None)
    drift = (read_versioned(run.folder / DRIFT) if DRIFT in files else None) or {}
    if drift.get("refusal"):
        outcome, verdict = "refused", drift["refusal"]
    elif summary and (last is None or last.name == SUMMARY or not summary["published"]):
        outcome, verdict = "published" if summary["published"] else "not published", summary["verdict"]
    elif last:
        outcome, verdict = "failed", f"{last.name.removesuffix('.error')} failed: {last.location.read_text()}"
    else:
        outcome, verdict = "unfinished", "It is under way, or has crashed or been stopped."
    own = next((day for day in drift.get("days", []) if day["day"] == run.day.name), None)
    return {
        "day": run.day.name,
        "run": run.run_id,
        "window": [day.name for day in run.days],
        "outcome": outcome,
        "published": bool(summary.get("published")),
        "verdict": verdict,
        **{name: summary.get(name) for name in _FIGURES},
        "day_rows": own["rows"][1] if own else summary["days"][-1]["rows"] if summary else None,
        "forward": summary.get("previous"),
        "drift": own and _brief(own, drift["against"]["day"]),
        "model": summary.get("model"),
        "report": str(run.folder / REPORT) if REPORT in files else None,
    }


def _brief(day: dict[str, Any], against: str) -> dict[str, Any]:
    columns = [
        {name: column[name] for name in ("column", "psi", "chance", "missing", "unknown", "remark")}
        for column in day["columns"][:SHOWN_COLUMNS]
    ]
    return {"against": against, "rows": day["rows"], "label_rate": day["label_rate"], "columns": columns}
