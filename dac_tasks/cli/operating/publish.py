"""`dac publish`."""

import argparse
import json

from dac_tasks.cli.model_arguments import add_file_settings, chosen_model
from dac_tasks.cli.operating.announcing import announce
from dac_tasks.cli.options import Commands, add_command, add_settings, given_settings, location, output_from
from dac_tasks.cli.output import note, printable


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "publish",
        publish,
        "Make an edited model the current one, if it passes the gates of the run that it replaces.",
        'dac publish signed.json --output dac-output --reason "no rule on marital status"',
    )
    parser.add_argument("model", type=location, metavar="MODEL", help="The model file.")
    parser.add_argument(
        "inputs",
        type=location,
        nargs="*",
        metavar="INPUT",
        help="Labelled rows to judge it on. Default: those of the current model's last day.",
    )
    parser.add_argument("--reason", metavar="TEXT", help="Kept in the history.")
    parser.add_argument("--json", action="store_true", help="Print the current model's event as JSON.")
    add_settings(parser, ["output", "min_auroc", "max_auroc_drop", "max_flips", "positive"])
    add_file_settings(parser)


def publish(arguments: argparse.Namespace) -> None:
    from dac_tasks.artifacts.published import model_path
    from dac_tasks.rules.review.changes import change_lines
    from dac_tasks.stages.guarding.edits import publish_edit
    from dac_tasks.stages.publish import write_history_page

    output = output_from(arguments)
    chosen_model(arguments)  # which names any slips
    path = model_path(arguments.model)
    now, judged, changes = publish_edit(
        output, path, arguments.inputs, given_settings(arguments), arguments.reason
    )
    if judged:
        beside = f"; the model that it replaces has {judged.current['auroc']:.4f}" if judged.current else ""
        note(printable(f"AUROC {judged.figures['auroc']:.4f} on {judged.rows}{beside}."))
        for line in change_lines(changes.counts(), changes.record(), judged.flips) if changes else ():
            note(printable(line))
    said = "Published as the current model" if judged else "That model is current already"
    print(json.dumps(now.event(output)) if arguments.json else f"{said}: {now.model}")
    if judged:
        announce(output, now.event(output))
        write_history_page(output)
