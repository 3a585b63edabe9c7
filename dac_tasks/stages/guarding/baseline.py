"""The current model on the run's day: by itself, and fold by fold beside the candidate."""

from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa

from dac_tasks.artifacts import published
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.runs import Run
from dac_tasks.artifacts.store import digest_of
from dac_tasks.description import Description
from dac_tasks.errors import DacError
from dac_tasks.reading.typed.arrays import category_text, number_values
from dac_tasks.rules.evidence.intervals import error_of_mean, gain_interval
from dac_tasks.rules.model import Model
from dac_tasks.storage import Location

FORWARD_FIGURES = (
    "rows",
    "auroc",
    "auroc_interval",
    "log_loss",
    "mean_score",
    "positive_rate",
    "calibration",
)


def scoring_model(path: Location, description: Description, classes: Iterable[str]) -> Model:
    check_scores(model := load_model(path), description, classes)
    return model


def check_scores(model: Model, description: Description, classes: Iterable[str]) -> None:
    """Raises why it cannot score rows of that description and those classes."""
    if absent := [name for name in model.columns if name not in description.features]:
        raise DacError(f"its column {absent[0]} is absent from this day, or is no feature of it")
    uses_dates = set(model.columns) & set(model.description.date_parts)
    if uses_dates and model.description.timezone not in (None, description.timezone):
        raise DacError(f"it reads dates on the clock of {model.description.timezone}")
    if others := [n for n in model.columns if model.description.units.get(n) != description.units.get(n)]:
        raise DacError(f"it reads {others[0]} in another unit")
    if unknown := [label for label in classes if label not in model.classes]:
        raise DacError(f"it does not know the class {unknown[0]}")


def as_typed_for(model: Model, rows: pa.Table) -> pa.Table:
    """Whether whole numbers are codes is guessed anew for each window, so an earlier model may differ."""
    for name in model.columns:
        is_numeric = model.description.kinds[name] == "numeric"
        if is_numeric != pa.types.is_floating(rows[name].type):
            column = number_values(rows[name])[0] if is_numeric else category_text(rows[name])
            rows = rows.set_column(rows.column_names.index(name), name, column)
    return rows


def paired(
    day: str,
    rows: str,
    folds: Iterable[tuple[dict[str, Any], dict[str, Any]]],
    errors: Sequence[float] = (),
    trained_share: float | None = None,
) -> dict[str, Any] | None:
    """
    `folds` has the candidate's and the baseline's figures on each fold, and `errors` those of their
    differences. `rows` names what was dealt. `trained_share` is given if the baseline has all its own rows.
    """
    pairs = [pair for pair in folds if None not in (pair[0]["auroc"], pair[1]["auroc"])]
    if not pairs:
        return None
    gain = sum(candidate["auroc"] - baseline["auroc"] for candidate, baseline in pairs) / len(pairs)
    auroc = sum(baseline["auroc"] for _, baseline in pairs) / len(pairs)
    return {
        "day": day,
        "on": rows,
        "rows": sum(candidate["rows"] for candidate, _ in pairs),
        "auroc": auroc,
        "candidate_auroc": auroc + gain,
        "gain": gain,
        "gain_interval": gain_interval(gain, error_of_mean(errors)) if errors else None,
        "trained_share": trained_share,
    }


def folds_key(run: Run) -> str:
    """Equal for runs whose folds hold the same rows."""
    units = run.artifact("folds").facts.get("units") or {}
    dealing = run.settings.folds, run.settings.seed, units.get("copies", False), units.get("common", [])
    seen = run.artifact(run.model_stage).facts.get("seen")  # such rows are left out of the folds' figures
    more = [
        *["sampling"] * units.get("sampling_weights", False),
        *filter(None, [seen, units.get("block_starts")]),
    ]
    return digest_of([run.validated_key(), dealing, *more])


def on_same_folds(run: Run) -> published.Publication | None:
    """The current model, if another run of the same folds made it. Only its folds' models are fair."""
    standing = published.current(run.output)
    is_same = standing and standing.record.get("folds_key") == folds_key(run) and not standing.is_by(run)
    return standing if is_same else None


def comparisons_of(run: Run, folds: list[dict[str, Any]]) -> dict[str, Any]:
    """The forward evaluation, as `previous`, and the `baseline`."""
    receipt = _evaluation(run)
    found = {name: receipt.get(name) for name in ("previous", "baseline")}
    if standing := on_same_folds(run):
        theirs = {fold["fold"]: fold for fold in standing.record["folds"]}
        pairs = [(fold, theirs[fold["fold"]]) for fold in folds if fold["fold"] in theirs]
        rematch = receipt.get("rematch", {}).get(standing.record.get("run"))  # which has an interval too
        return found | {"baseline": rematch or paired(standing.day.name, "the window", pairs)}
    if "baseline" not in receipt and run.settings.max_auroc_drop is not None:
        baseline = published.baseline_for(run.output, run.day)
        if baseline and baseline.day.name != run.day.name:
            raise run.rerun_needed(
                "evaluate", "max_auroc_drop is set, but the two models have not been compared"
            )
    return found


def _evaluation(run: Run) -> dict[str, Any]:
    """A run that starts from publish takes that of the newest run with the same models."""
    slot = run.slot("evaluate").name
    for other in run.and_others_on_its_days():
        receipt = other.receipt("evaluate") or {}
        if slot in (Location.of(path).name for path in receipt.get("artifacts", [])):
            return receipt
    return {}
