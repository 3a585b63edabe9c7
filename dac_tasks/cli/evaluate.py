"""`dac evaluate`."""

from __future__ import annotations

import argparse
import json
from typing import TYPE_CHECKING, Any

from dac_tasks.cli.options import Commands, add_command, settings_from
from dac_tasks.cli.output import aligned, counted, printable, progress, write
from dac_tasks.cli.using import Part, add_file_settings, add_inputs, add_model, chosen_model, opened
from dac_tasks.description import Description
from dac_tasks.errors import DacError

if TYPE_CHECKING:
    import numpy as np

    from dac_tasks.reading.typed.rows import Chunk
    from dac_tasks.rules.model import Model


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "evaluate",
        evaluate,
        "Measure a model, edited or not, on labelled rows.",
        "dac evaluate churn.json held-out.csv",
    )
    add_model(parser)
    add_inputs(parser)
    parser.add_argument(
        "--label", metavar="COLUMN", help="The label column, by name or position. Default: as in training."
    )
    parser.add_argument("--json", action="store_true", help="Print one JSON object, with the ROC curve.")
    add_file_settings(parser)


def evaluate(arguments: argparse.Namespace) -> None:
    import numpy as np

    from dac_tasks.reading.typed.rows import read_chunks
    from dac_tasks.rules.metrics import measure
    from dac_tasks.rules.scoring import Scorer

    settings, model = settings_from(arguments), chosen_model(arguments)
    scorer, columns = Scorer(model), model.columns
    scores, labels = [], []
    with progress("Evaluating") as show, opened(arguments.inputs, model, settings) as inputs:
        for given in inputs:
            for part in given.parts:
                description = _labelled_by(settings.label, model.description, part)
                for chunk in read_chunks(part.path, part.layout, description, labelled=True, columns=columns):
                    given.count(len(chunk.lines), chunk.rejected)
                    if len(chunk.lines):
                        labels.append(_class_codes(chunk, description.label, model, part))
                        scores.append(scorer.scores(chunk.rows))
                    show(f"Evaluating {given.name}: {counted(given.kept, 'row')}")
            given.check(settings, "left out")
        figures = measure(np.concatenate(scores), np.concatenate(labels), model.classes.index(model.positive))
    malformed = sum(given.rejected for given in inputs)
    figures = {"rules": len(model.rules), "positive": model.positive, "malformed": malformed} | figures
    write(json.dumps(figures, ensure_ascii=False) + "\n" if arguments.json else _text(figures, model))


def _labelled_by(label: str | None, description: Description, part: Part) -> Description:
    from dac_tasks.reading.names import find_columns

    found = find_columns(label, "label", part.layout.names, part.path) or [description.label]
    if len(found) > 1 or found[0] in description.features:
        raise DacError(f"--label is {label!r}. Name one column of {part.path} that is not a feature.")
    fields = dict(description.fields)
    fields[description.label] = "ignored"
    fields[found[0]] = "label"
    return Description(description.dataset, fields)


def _class_codes(chunk: Chunk, label: str, model: Model, part: Part) -> np.ndarray:
    from dac_tasks.reading.names import listing
    from dac_tasks.rules.encoding import class_codes

    codes = class_codes(chunk.rows[label], model.classes)
    if codes.min() < 0:
        at = int(codes.argmin())
        raise DacError(
            f"{part.path}, line {chunk.lines[at]:,}: the label is {chunk.rows[label][at].as_py()!r}, but the "
            f"model's classes are {listing(model.classes)}. Spell labels as in training, or check --label."
        )
    return codes


def _text(figures: dict[str, Any], model: Model) -> str:
    auroc = "undefined: the rows are all of one class"
    if figures["auroc"] is not None:
        auroc = f"{figures['auroc']:.4f}" + " (mean of each class against the rest)" * (
            len(model.classes) > 2
        )
    caveat = " (a vote ranks rows, and is no probability)" * (model.preset == "paper")
    lines = {
        "Rows": f"{figures['rows']:,}",
        "Rules": f"{figures['rules']:,}",
        "AUROC": auroc,
        "Log loss": f"{figures['log_loss']:.4f}{caveat}",
        "Accuracy": f"{figures['accuracy']:.4f}",
        "Mean score": f"{figures['mean_score']:.4f}",
        "Positive rate": f"{figures['positive_rate']:.4f} (class {printable(model.positive)})",
    }
    bins = [(f"{b['rows']:,}", f"{b['score']:.4f}", f"{b['rate']:.4f}") for b in figures["calibration"]]
    return (
        "".join(f"{name:<15}{value}\n" for name, value in lines.items())
        + "\nCalibration, from the lowest scores to the highest\n"
        + aligned([("rows", "mean score", "positive rate"), *bins], "  ")
    )
