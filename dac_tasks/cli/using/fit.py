"""`dac fit`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from dac_tasks.cli.model_arguments import add_inputs, check_target
from dac_tasks.cli.options import Commands, add_command, add_settings, location, settings_from
from dac_tasks.cli.output import aligned, counted, csv_text, note, printable, progress
from dac_tasks.errors import DacError
from dac_tasks.rules.review.sizes import SizeCurve, no_signal_notes, size_curve
from dac_tasks.settings import CURRENT, specs_in
from dac_tasks.storage import Location

if TYPE_CHECKING:
    import pyarrow as pa

    from dac_tasks.modelling.starting import Given
    from dac_tasks.reading.typed.rows import Rejected
    from dac_tasks.rules.model import Model

QUARANTINE_SUFFIX = ".quarantine.csv"
SHOWN_SIZES = 8  # a cap on the table's lines


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "fit",
        fit,
        "Train a model in this process, with no JVM, on rows that fit in memory.",
        "dac fit customers.csv --label churned --model churn.json",
    )
    add_inputs(parser)
    parser.add_argument(
        "--model", type=location, required=True, metavar="FILE", help="Where to write the model."
    )
    add_settings(parser, specs_in("model", "reading"))


def fit(arguments: argparse.Namespace) -> None:
    from dac_tasks.artifacts.model_file import save_model
    from dac_tasks.modelling.starting import idle_notes
    from dac_tasks.modelling.training import train
    from dac_tasks.reading.in_memory import expand, read_labelled
    from dac_tasks.reading.names import listing
    from dac_tasks.rules.encoding import class_counts, class_weights
    from dac_tasks.rules.evidence.leaks import leaks_in
    from dac_tasks.rules.evidence.stated import stated_auroc
    from dac_tasks.rules.evidence.worries import worries_of_fit
    from dac_tasks.rules.profile.spellings import twin_notes
    from dac_tasks.rules.units import weights_of

    settings = settings_from(arguments)
    target: Location = arguments.model
    check_target(target, "--model", expand(arguments.inputs), "model", [_quarantine_path(target)])
    source = listing([str(path) for path in arguments.inputs], 3)
    given = _given(settings.from_model)
    with progress(f"Reading {source}"):
        read = read_labelled(arguments.inputs, settings, earlier=given.model.description if given else None)
    for line in read.summary:
        note(printable(line))
    doing = f"Training on {counted(read.rows.num_rows, 'row')}"
    told: list[str] = []
    with progress(doing) as show:
        model = train(
            read.rows,
            read.description,
            settings,
            source,
            lambda at: show(f"{doing}: {at}"),
            told.append,
            given,
        )
    for line in (*told, *twin_notes(model), *idle_notes(model)):
        note(printable(line))
    save_model(model, target)
    _write_quarantine(read.rejected, _quarantine_path(target))
    counts = class_counts(read.rows[read.description.label])
    classes = listing([f"{label} ({counts[label]:,})" for label in model.classes])
    note(printable(f"Classes: {classes}; positive: {model.positive}"))
    if curve := size_curve(model):
        note(_curve_text(curve))
        if stated := stated_auroc(model):
            note(str(stated))
    if model.cutoff is not None:
        note(printable(f"Cutoff: a score of {model.cutoff:g} or more predicts {model.positive}."))
    for line in _changes(given.model, model, read.rows) if given else ():
        note(printable(line))
    note(f"Model: {target} ({model.preset}, {model.size})")
    if warnings := no_signal_notes(model):
        note("\n".join(warnings))
    elif not model.rules:
        note("With no rules, every row gets the same score. Give more rows, or lower the minimums.")
    weights = None if model.training.get("sampling_weights") else weights_of(read.rows)
    weighted = {} if weights is None else class_weights(read.rows[read.description.label], weights)
    rarer = min(max(rows, round(weighted.get(label, 0))) for label, rows in counts.items())
    for line in worries_of_fit(model, rarer, leaks_in(model, [read.rows])):
        note(printable(f"Warning: {line}"))


def _given(path: str | None) -> Given | None:
    from dac_tasks.artifacts.model_file import load_model
    from dac_tasks.artifacts.published import model_path
    from dac_tasks.modelling.starting import Given
    from dac_tasks.rules.profile.edits import edit_notes

    if path is None:
        return None
    if path == CURRENT and not Location.of(path).exists():
        raise DacError(f"--from-model {CURRENT} is for the DAG. Here, name a model file or an output folder.")
    model = load_model(model_path(path), needs_points=False)
    for line in edit_notes(model):
        note(printable(f"{path}, {line}"))
    return Given(model, path)


def _changes(start: Model, model: Model, rows: pa.Table) -> list[str]:
    from dac_tasks.rules.conditions.kinds import when_listed
    from dac_tasks.rules.review.changes import change_lines, compare
    from dac_tasks.rules.review.continuation import continuation_of
    from dac_tasks.stages.guarding.flips import flips_among

    changes, record = compare(start, model), continuation_of(model)
    flips = flips_among(start, model, model.description, [rows])
    written = {rule.identity for rule in start.rules if rule.points is None}
    return [
        *(record.lines() if record else []),
        *change_lines(changes.counts(), changes.record(), flips),
        *(
            f"  your rule has {rule.points:+.2f} points for {rule.label}: {when_listed(rule.when)}"
            for rule in model.rules
            if start.preset == "scorecard" and rule.identity in written
        ),
    ]


def _curve_text(curve: SizeCurve) -> str:
    table = [("rules", "conditions", "values", "AUROC", "log loss", "")]
    for at in curve.sample(SHOWN_SIZES):
        (rules, conditions, values), auroc, loss = curve.tried[at]
        figures = f"{rules:,}", f"{conditions:,}", f"{values:,}", f"{auroc:.4f}", f"{loss:.4f}"
        table.append((*figures, "<- chosen" * (at == curve.chosen)))
    size, auroc, _ = curve.tried[curve.chosen]
    return f"Sizes, on held-out rows:\n{aligned(table, '  ')}Chosen: {size}, held-out AUROC {auroc:.4f}"


def _quarantine_path(target: Location) -> Location:
    return target.parent / (target.name + QUARANTINE_SUFFIX)


def _write_quarantine(rejected: list[Rejected], path: Location) -> None:
    if not rejected:
        path.remove()  # an earlier fit's
        return
    rows = [(row.file, row.line, row.reason, row.text) for row in rejected]
    path.write_text(csv_text([("file", "line", "reason", "text"), *rows]))
    note(f"Quarantine: {path} ({counted(len(rejected), 'row')})")
