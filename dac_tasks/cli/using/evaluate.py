"""`dac evaluate`."""

from __future__ import annotations

import argparse
import dataclasses
import json
from typing import TYPE_CHECKING, Any

from dac_tasks.cli.model_arguments import (
    Part,
    add_file_settings,
    add_inputs,
    add_model,
    add_scale,
    chosen_model,
    opened,
)
from dac_tasks.cli.options import Commands, add_command, settings_from
from dac_tasks.cli.output import aligned, counted, printable, progress, write
from dac_tasks.description import Description, Kind
from dac_tasks.errors import DacError

if TYPE_CHECKING:
    import numpy as np

    from dac_tasks.reading.typed.rows import Chunk
    from dac_tasks.rules.model import Model
    from dac_tasks.settings import Settings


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
    add_scale(parser)
    parser.add_argument(
        "--label", metavar="COLUMN", help="The label column, by name or position. Default: as in training."
    )
    parser.add_argument(
        "--weight",
        metavar="COLUMN",
        help="The column of the rows' weights. Default: as in training, if it is there.",
    )
    parser.add_argument("--json", action="store_true", help="Print one JSON object, with the ROC curve.")
    add_file_settings(parser)


def evaluate(arguments: argparse.Namespace) -> None:
    import numpy as np

    from dac_tasks.reading.typed.rows import read_chunks
    from dac_tasks.rules.metrics import measure
    from dac_tasks.rules.scoring import Scorer
    from dac_tasks.rules.units import weights_of

    settings, model = settings_from(arguments), chosen_model(arguments)
    scorer, columns = Scorer(model), model.columns
    scores, labels, weights = [], [], []
    with progress("Evaluating") as show, opened(arguments.inputs, model, settings) as inputs:
        for given in inputs:
            for part in given.parts:
                description = _labelled_by(settings, model.description, part)
                for chunk in read_chunks(part.path, part.layout, description, labelled=True, columns=columns):
                    given.count(len(chunk.lines), chunk.rejected)
                    if len(chunk.lines):
                        labels.append(_class_codes(chunk, description.label, model, part))
                        scores.append(scorer.scores(chunk.rows))
                        weights.append(weights_of(chunk.rows))
                        given.counts += scorer.notices.counts(chunk.rows)
                    show(f"Evaluating {given.name}: {counted(given.kept, 'row')}")
            given.say_notices(scorer)
            given.check(settings, "left out")
        filled = np.concatenate(
            [np.ones(len(own)) if w is None else w for own, w in zip(labels, weights, strict=True)]
        )
        if not filled.any():
            raise DacError(f"Every row of {inputs[0].name} has the weight 0. Check --weight.")
        figures = measure(
            np.concatenate(scores), np.concatenate(labels), model.classes.index(model.positive), filled
        )
    malformed = sum(given.rejected for given in inputs)
    figures = {**model.size._asdict(), "positive": model.positive, "malformed": malformed} | figures
    write(json.dumps(figures, ensure_ascii=False) + "\n" if arguments.json else _text(figures, model))


def _labelled_by(settings: Settings, description: Description, part: Part) -> Description:
    """Groups do not matter here, and the training data's weights only if the file has them."""
    from dac_tasks.reading.names import find_columns

    layout = part.layout
    fields: dict[str, Kind] = {
        name: "ignored" if kind == "group" or (kind == "weight" and name not in layout.all_names) else kind
        for name, kind in description.fields.items()
    }
    roles: dict[Kind, str | None] = {"label": settings.label, "weight": settings.weight}
    for role, given in roles.items():
        found = find_columns(given, role, layout.all_names, part.path, width=layout.filled_width)
        if len(found) > 1 or any(name in description.feature_fields for name in found):
            raise DacError(f"--{role} is {given!r}. Name one column of {part.path} that is not a feature.")
        if found and role == "weight" and fields.get(found[0]) == "label":
            raise DacError(f"--weight is {given!r}, which is the label of {part.path}. Name another column.")
        if found:
            fields = {name: "ignored" if kind == role else kind for name, kind in fields.items()} | {
                found[0]: role
            }
    return dataclasses.replace(description, fields=fields)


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
        **({"Values in sets": f"{figures['values']:,}"} if figures["values"] else {}),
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
