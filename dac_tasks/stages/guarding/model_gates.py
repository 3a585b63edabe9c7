"""Whether a trained model may be published, and why."""

from typing import Any

from dac_tasks.artifacts import published
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.runs import Run
from dac_tasks.errors import DacError
from dac_tasks.settings import CURRENT, SPECS, flag

_MINING_LIMITS = ("min_support", "min_confidence", "min_chi2")


def objection(run: Run, summary: dict[str, Any]) -> str | None:
    auroc, baseline, margin = summary["auroc"], summary["baseline"], run.settings.max_auroc_drop
    if not summary["rules"] and _would_replace_rules(run):
        return f"the model has no rules, and the current one has. {why_no_rules(run, summary)}"
    if (kept := standing_positive(run)) in summary["classes"] and kept != summary["positive"]:
        return (  # the current model has come since this run was planned
            f"its score is that of {summary['positive']!r}, and the current model's that of {kept!r}. "
            "Run again from subsample to keep that class, or name one with --positive."
        )
    if chosen := _chosen_since(run):
        return (
            f"{chosen.model} has been made current since this run was planned, and the run did not start "
            "from it. Start a new run of the day with `dac run`, or trigger one without start_from."
        )
    if auroc < run.settings.min_auroc:
        return f"the AUROC, {auroc:.4f}, is below min_auroc, {run.settings.min_auroc:g}."
    if margin is not None and baseline and not baseline["gain"] >= -margin:
        return (
            f"{_beside(baseline)}, which is worse by more than max_auroc_drop, {margin:g}. "
            "To publish it all the same, run from publish with a max_auroc_drop of 1."
        )
    if cause := too_many_flips(summary["flips"], run.settings.max_flips):
        return f"{cause} To publish it all the same, run from publish with a max_flips of 1."
    return None


def too_many_flips(flips: float | None, most: float | None) -> str | None:
    if most is None or flips is None or flips <= most:
        return None
    return f"it flips {flips:.2%} of the predictions, which is more than max_flips, {most:g}."


def _chosen_since(run: Run) -> published.Publication | None:
    """A person's edit or rollback, which a run that continues an older model would undo."""
    standing = published.current(run.output) if run.settings.from_model == CURRENT else None
    if standing is None or not standing.is_chosen or not published.state(run.output).admits(run.day):
        return None
    return None if run.origin and run.origin.source == str(standing.model) else standing


def standing_positive(run: Run) -> str | None:
    """The class that the output folder scores, unless the run names a class or has another label."""
    standing = None if run.settings.positive else published.current(run.output)
    try:
        model = load_model(standing.model) if standing else None
    except DacError:  # someone is editing it
        return standing.record.get("positive") if standing else None
    return model.positive if model and model.description.label == run.description.label else None


def gates_passed(run: Run, summary: dict[str, Any]) -> str:
    gate, margin, baseline = run.settings.min_auroc, run.settings.max_auroc_drop, summary["baseline"]
    reasons = [f"the AUROC, {summary['auroc']:.4f}, reaches min_auroc, {gate:g}"] if gate else []
    if margin is not None:
        within = baseline and f"{_beside(baseline)}, within max_auroc_drop, {margin:g}"
        cause = (summary["previous"] or {}).get("reason")
        unscored = (
            f", as the model of {summary['previous']['day']} cannot score the day ({cause})" if cause else ""
        )
        reasons.append(within or f"there is no baseline for max_auroc_drop{unscored}")
    if (most := run.settings.max_flips) is not None:
        flips = summary["flips"]
        within = f"it flips {flips or 0:.2%} of the predictions, within max_flips, {most:g}"
        reasons.append("there is no model to compare with for max_flips" if flips is None else within)
    if run.settings.max_psi is not None and (drift := summary["drift"]):
        if any(day["faults"] for day in drift["days"]):
            reasons.append("its drift has been accepted")
        elif drift["days"]:
            reasons.append(f"no column has drifted past max_psi, {run.settings.max_psi:g}")
        else:
            reasons.append("there are no earlier rows for max_psi")
    return "; ".join(reasons) or "no min_auroc is set"


def why_no_rules(run: Run, summary: dict[str, Any]) -> str:
    raised = {n: value for n in _MINING_LIMITS if (value := getattr(run.settings, n)) > SPECS[n].default}
    if run.settings.preset == "paper" and raised:
        limits = " and ".join(f"{name} {value:g}" for name, value in raised.items())
        usual = " and ".join(f"{flag(name)} (default {SPECS[name].default:g})" for name in raised)
        return f"No rule reaches {limits}. Lower {usual}."
    return (
        f"Nothing in its {summary['training_rows']:,} training rows tells the classes apart better than "
        "chance. Check --label and --ignore, or give it more rows with --window-days."
    )


def _beside(baseline: dict[str, Any]) -> str:
    share = baseline.get("trained_share")
    lack = f", and with only {share:.0%} of its training rows," if share else ""
    return (
        f"on held-out rows of {baseline['on']}{lack} its AUROC is {baseline['candidate_auroc']:.4f} against "
        f"{baseline['auroc']:.4f} for the model of {baseline['day']}"
    )


def _would_replace_rules(run: Run) -> bool:
    standing = published.current(run.output)
    if standing is None or not published.state(run.output).admits(run.day):
        return False
    try:
        return bool(load_model(standing.model).rules)
    except DacError:  # someone is editing it
        return standing.record.get("rules") != 0
