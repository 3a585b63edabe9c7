"""What to worry about, in words. These warnings stop nothing."""

from collections.abc import Iterator, Sequence
from typing import Any

from dac_tasks.rules.evidence.leaks import Leak
from dac_tasks.rules.evidence.stated import stated_auroc, training_auroc
from dac_tasks.rules.model import Model

FEW_ROWS = 50  # derived: with fewer of a class, an AUROC near 0.75 is unsure by over 0.07 either way
# Caps: a smaller fall in AUROC is usual from the training rows, and from held-out rows to new ones.
TRAINING_GAP, HELD_OUT_GAP = 0.05, 0.02
NAMED = 5  # a cap on the leaks, segments or periods that are named

Figures = dict[str, Any]


def worries_of_fit(model: Model, rarer_rows: int, leaks: Sequence[Leak]) -> list[str]:
    stated = stated_auroc(model)
    gap = (
        _training_gap(model, stated._asdict(), "later" if stated.later_from else "held-out") if stated else ()
    )
    return [*_leaks(leaks), *_few(rarer_rows), *gap]


def worries_of_run(
    model: Model, evidence: Figures, leaks: Sequence[Leak], forward: Figures | None
) -> list[str]:
    """`forward` has the figures of the earlier model on the run's day."""
    said = [*_leaks(leaks), *_few(evidence["rarer_rows"])]
    said += _training_gap(model, evidence, "later" if evidence["order_by"] else "held-out")
    if forward and not evidence["order_by"] and _falls(evidence["auroc_interval"][0], forward, HELD_OUT_GAP):
        said.append(
            f"Later rows may be harder than the folds say: the model of {forward['day']} reached only "
            f"{forward['auroc']:.3f} on this run's day, against {evidence['auroc']:.3f} here. To measure on "
            "later rows, name their date with --order-by."
        )
    return [*said, *_flaws(evidence)]


def worries_of_rows(model: Model, evidence: Figures, leaks: Sequence[Leak]) -> list[str]:
    said, stated = [*_leaks(leaks), *_few(evidence["rarer_rows"])], stated_auroc(model)
    if stated and _falls(stated.auroc_interval[0], evidence, HELD_OUT_GAP / 2):
        said.append(
            f"The AUROC has fallen from the {stated.auroc:.3f} of training's held-out rows to "
            f"{evidence['auroc']:.3f} here. These rows differ from those, or the model has been changed."
        )
    else:
        said += _training_gap(model, evidence, "these")
    checks = evidence["rule_checks"]
    if failed := [check for check in checks if check["verdict"] not in (None, "holds")]:
        said.append(
            f"The points of {len(failed):,} of the {len(checks):,} rules do not hold on these rows, first "
            f"those of rule {failed[0]['number']:,} in the model file. If the data has changed, refit on "
            "newer rows with `dac fit --from-model`."
        )
    return [*said, *_flaws(evidence)]


def _leaks(leaks: Sequence[Leak]) -> list[str]:
    rest = [f"So do {len(leaks) - NAMED:,} more columns."] * (len(leaks) > NAMED)
    return [*map(str, leaks[:NAMED]), *rest]


def _few(rows: int) -> Iterator[str]:
    if not rows:
        yield "All rows are of one class, so they cannot tell how well the model ranks. Add the other's rows."
    elif rows < FEW_ROWS:
        yield f"With only {rows} of the rarer class, there are too few rows to tell how good the model is."


def _falls(before: float, after: Figures, gap: float) -> bool:
    """By more than the gap, even at the upper end of the later figure's interval."""
    interval = after.get("auroc_interval")
    return bool(interval and before - interval[1] > gap)


def _training_gap(model: Model, figures: Figures, rows: str) -> Iterator[str]:
    auroc = training_auroc(model)
    if auroc and _falls(auroc, figures, 0) and auroc - figures["auroc"] > TRAINING_GAP:
        yield (
            f"The AUROC is {auroc:.3f} on the training rows, but {figures['auroc']:.3f} on {rows} rows, "
            "so much of what the model has learnt does not carry over. Expect the lower figure."
        )


def _flaws(evidence: Figures) -> Iterator[str]:
    for flaw in evidence["flaws"]:
        yield (
            f"The scores are {flaw}: their mean is {evidence['mean_score']:.1%}, and "
            f"{evidence['positive_rate']:.1%} of the rows are positive."
        )
    for column, slices in [(evidence["order_by"], evidence["periods"]), *evidence["segments"].items()]:
        for flaw in ("worse", "too high", "too low"):
            names = [slice_name(one) for one in slices if flaw in one["flaws"]]
            if names and flaw not in evidence["flaws"]:
                what = "The model ranks clearly worse" if flaw == "worse" else f"The scores are {flaw}"
                rest = f" and {len(names) - NAMED:,} more" * (len(names) > NAMED)
                yield f"{what} where {column} is {', '.join(names[:NAMED])}{rest}."


def slice_name(record: Figures) -> str:
    name = record.get("period", record.get("value"))
    return "(all others)" if record.get("is_rest") else "(missing)" if name is None else name
