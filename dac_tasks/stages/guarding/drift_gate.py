"""Judges measured drift, without Spark, and remembers refusals and what people make of them."""

import dataclasses
import shlex
from typing import Any

from dac_tasks.artifacts.files import read_versioned
from dac_tasks.artifacts.record.decisions import Decision, decisions_in
from dac_tasks.artifacts.runs import DRIFT, Run
from dac_tasks.errors import DacError
from dac_tasks.reading.finding.choosing import is_listed
from dac_tasks.reading.names import find_columns, listing

NAMED_COLUMNS = 10  # a cap; the report has them all
REVERSED_ERRORS = 4.3  # derived: chance puts an AUROC so far below a half once in 100,000 days


@dataclasses.dataclass
class Judgement:
    drift: dict[str, Any]  # with each day's `faults`, the `notes` and any `refusal`
    decided: list[Decision] = dataclasses.field(default_factory=list)
    lifted: list[Decision] = dataclasses.field(default_factory=list)

    def remember(self, run: Run) -> None:
        for decision in self.decided:
            decision.save(run.output)
        for decision in self.lifted:
            decision.remove(run.output)


def standing_decisions(run: Run) -> dict[str, Decision]:
    """On the window's days as their files are now, with what this run's settings accept."""
    stored, found = decisions_in(run.output), {}
    for day in run.days:
        source, decision = run.validated(day).source, stored.get(day.name)
        if is_listed(day, run.settings.accept_days, run.settings.first_day):
            found[day.name] = Decision(day.name, "accepted", source, decision.columns if decision else [])
        elif decision and decision.covers(source):
            found[day.name] = decision
    return found


def ignored_columns(run: Run) -> list[str]:
    return find_columns(run.settings.drift_ignore, "drift-ignore", list(run.description.fields), run.source)


def judge(run: Run, measured: dict[str, Any]) -> Judgement:
    gate, decisions, ignored = run.settings.max_psi, standing_decisions(run), ignored_columns(run)
    days = {day["day"]: day | {"faults": _faults(day, gate, ignored)} for day in measured["days"]}
    notes, refused = [], {}
    judgement = Judgement(measured | {"days": list(days.values()), "max_psi": gate})
    for day in run.days:
        decision, faults = decisions.get(day.name), days.get(day.name, {}).get("faults")
        if decision and decision.verdict == "excluded":
            raise DacError(
                f"{day.name} has been excluded since this run began. Clear the whole run, or start a new one."
            )
        if decision and decision.verdict == "accepted":
            judgement.decided.append(dataclasses.replace(decision, columns=list(faults or decision.columns)))
            if faults:
                notes.append(f"{day.name} has drifted in {listing(list(faults))}, and has been accepted.")
        elif faults:
            refused[day.name] = [f"- {name}: {fault}" for name, fault in faults.items()]
            judgement.decided.append(Decision(day.name, "refused", run.validated(day).source, list(faults)))
        elif decision and decision.verdict == "refused":
            earlier = f"was refused by an earlier run, for {listing(decision.columns)}"
            if gate is None:
                notes.append(f"{day.name} {earlier}. It is trained on, as no max_psi is set.")
            elif day.name in days:
                judgement.lifted.append(decision)
            else:
                refused[day.name] = [f"- It {earlier}."]
    stored = decisions_in(run.output)
    outdated = {day.name for day in run.days} - decisions.keys() - refused.keys()
    judgement.lifted += [stored[name] for name in outdated & stored.keys()]
    # A refused day that one run leaves out stays out of later ones.
    left_out = (stored[name] for name in run.left_out if name in stored and stored[name].verdict == "refused")
    judgement.decided += [dataclasses.replace(decision, verdict="excluded") for decision in left_out]
    if measured["against"] and not days:
        notes.append(
            f"Drift is not measured: the rows behind the model of {measured['against']['day']} are gone. "
            "It will be from the next published model on."
        )
    judgement.drift |= {"notes": notes, "refusal": _refusal(run, measured, refused) if refused else None}
    return judgement


def _faults(day: dict[str, Any], gate: float | None, ignored: list[str]) -> dict[str, str]:
    """By column, worst first."""
    if gate is None:
        return {}
    faults, ranking = {}, day["ranking"]
    is_reversed = ranking and ranking["auroc"] < 0.5 - REVERSED_ERRORS * ranking["error"]
    for column in (one for one in day["columns"] if one["column"] not in ignored):
        said = []
        if _has_drifted(column, gate) and _has_drifted(column.get("accepted", column), gate):
            said = [f"PSI {column['psi']:.2f}", column["remark"] or _largest_move(column)]
        # Flipped labels leave the rate of balanced classes as it was.
        if column["kind"] == "label" and is_reversed:
            auroc = ranking["auroc"]
            said.append(f"the labels look flipped, as the model ranks them backwards (AUROC {auroc:.2f})")
        if said:
            faults[column["column"]] = "; ".join(said)
    return faults


def _has_drifted(column: dict[str, Any], gate: float) -> bool:
    return not column["psi"] <= max(gate, column["chance"])  # so that a NaN would not pass


def _largest_move(column: dict[str, Any]) -> str:
    name, before, now = max(column["bins"], key=lambda line: abs(line[2] - line[1]))
    return f"the share of {name[:60]!r} went from {before:.1%} to {now:.1%}"


def _refusal(run: Run, measured: dict[str, Any], refused: dict[str, list[str]]) -> str:
    against = measured["against"]
    rows = f"the rows behind the model of {against['day']}" if against else "earlier rows"
    lines, gate = [], run.settings.max_psi
    for name, faults in refused.items():
        lines.append(f"{name} is refused: against {rows}, it has drifted past max_psi, {gate:g}.")
        lines += faults[:NAMED_COLUMNS]
        lines += [f"- and {len(faults) - NAMED_COLUMNS} more"] * (len(faults) > NAMED_COLUMNS)
    days = shlex.join([*refused, "--output", str(run.output)])
    lines.append(
        "The current model stays. Mend the files and run the day again. If the change is real, first use "
        f"`dac accept {days}`, or give the run accept_days. To keep the day out of later windows, use "
        f"`dac exclude {days}`, or give the next run exclude_days."
    )
    return "\n".join(lines)


def check_drift(run: Run) -> Judgement | None:
    """
    So that a refused day gets no further by a start from a later stage. A run that skips validate judges the
    figures of one on the same rows.
    """
    key = run.validated_key()
    for source in run.and_others_on_its_days():
        measured = read_versioned(source.folder / DRIFT)
        if measured and measured["validated"] == key:
            if refusal := (judgement := judge(run, measured)).drift["refusal"]:
                raise DacError(refusal)
            return judgement
    if run.settings.max_psi is not None:
        raise run.rerun_needed(
            "validate", f"max_psi is set, but the drift of {run.day.name} has not been measured"
        )
    return None
