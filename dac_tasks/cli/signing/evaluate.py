"""`dac evaluate`."""

import argparse
import json
from typing import Any

from dac_tasks.cli.model_arguments import chosen_model
from dac_tasks.cli.options import Commands, add_command
from dac_tasks.cli.output import aligned, printable, write
from dac_tasks.cli.signing.examining import add_examination, examined
from dac_tasks.report.formats import figure, interval, percent, ratio, slice_flaws
from dac_tasks.rules.model import Model


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "evaluate",
        evaluate,
        "Measure a model, edited or not, on labelled rows.",
        "dac evaluate churn.json held-out.csv --by region",
    )
    add_examination(parser)
    parser.add_argument("--json", action="store_true", help="Print one JSON object, with the ROC curve.")


def evaluate(arguments: argparse.Namespace) -> None:
    from dac_tasks.rules.scoring import Scorer

    model = chosen_model(arguments)
    figures = examined(arguments, Scorer(model))
    write(json.dumps(figures, ensure_ascii=False) + "\n" if arguments.json else _text(figures, model))


def _text(figures: dict[str, Any], model: Model) -> str:
    auroc = "undefined: the rows are all of one class"
    if figures["auroc"] is not None:
        auroc = f"{figures['auroc']:.4f}" + " (mean of each class against the rest)" * (
            len(model.classes) > 2
        )
    caveat = " (a vote ranks rows, and is no probability)" * (model.preset == "paper")
    decisions, baseline = figures["decisions"], figures["baseline"]
    lines = {
        "Rows": f"{figures['rows']:,}",
        "Rules": f"{figures['rules']:,}",
        **({"Values in sets": f"{figures['values']:,}"} if figures["values"] else {}),
        "AUROC": auroc,
        "95% interval": interval(figures["auroc_interval"]),
        "Gini": figure(figures["gini"]),
        "KS": figure(figures["ks"]),
        "Avg. precision": figure(figures["average_precision"]),
        "Log loss": f"{figures['log_loss']:.4f}{caveat}",
        "Accuracy": f"{figures['accuracy']:.4f}",
        "Mean score": f"{figures['mean_score']:.4f}",
        "Positive rate": f"{figures['positive_rate']:.4f} (class {printable(model.positive)})",
        **({} if model.cutoff is None else {"Cutoff": f"{model.cutoff:g}"}),
        "Flagged": f"{percent(decisions['share'])} of the rows, with precision "
        f"{percent(decisions['precision'])} and recall {percent(decisions['recall'])}",
    }
    if baseline:
        low, high = baseline["gain_interval"]
        lines["Baseline"] = f"AUROC {baseline['auroc']:.4f} for {printable(baseline['model'])}"
        lines["Gain"] = f"{baseline['gain']:+.4f} (95% interval {low:+.4f} to {high:+.4f})"
    slices = [(figures["order_by"], figures["periods"]), *figures["segments"].items()]
    tables = [_bands(figures["bands"]), *(_slices(column, own) for column, own in slices if own)]
    return "".join(f"{name:<15}{value}\n" for name, value in lines.items()) + "".join(tables)


def _bands(bands: list[dict[str, Any]]) -> str:
    head = "from", "rows", "mean score", "positive rate", "lift", "precision", "recall"
    lines = [
        (
            *(figure(band["from"]), f"{band['rows']:,}", figure(band["score"]), figure(band["rate"])),
            *(ratio(band["lift"]), percent(band["precision"]), percent(band["recall"])),
        )
        for band in bands
    ]
    title = "Calibration by score band. Precision and recall (capture) are of a band with those above it."
    return f"\n{title}\n" + aligned([(*line, "") for line in (head, *lines)], "  ")


def _slices(column: str, slices: list[dict[str, Any]]) -> str:
    from dac_tasks.rules.evidence.worries import slice_name

    head = "rows", "rate", "mean score", "AUROC", "95% interval", "flagged", "precision", "recall", column
    lines = [
        (
            *(f"{one['rows']:,}", percent(one["positive_rate"]), percent(one["mean_score"])),
            *(figure(one["auroc"]), interval(one["auroc_interval"])),
            *(percent(one["decisions"][name]) for name in ("share", "precision", "recall")),
            slice_name(one) + f"  <- {slice_flaws(one)}" * bool(one["flaws"]),
        )
        for one in slices
    ]
    return f"\nBy {printable(column)}\n" + aligned([head, *lines], "  ")
