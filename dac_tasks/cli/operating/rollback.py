"""`dac rollback`."""

import argparse
import json

from dac_tasks.cli.operating.announcing import announce
from dac_tasks.cli.options import Commands, add_command, add_settings, output_from


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "rollback",
        rollback,
        "Make the previous model current. It stays so until a new day's model is published.",
        'dac rollback --output dac-output --reason "clicks were counted twice"',
    )
    parser.add_argument("--to", metavar="DAY", help="The day whose model to make current, earlier or later.")
    parser.add_argument("--reason", metavar="TEXT", help="Kept in the history.")
    parser.add_argument("--json", action="store_true", help="Print the current model's event as JSON.")
    add_settings(parser, ["output"])


def rollback(arguments: argparse.Namespace) -> None:
    from dac_tasks.artifacts.record.rollback import roll_back
    from dac_tasks.stages.publish import write_history_page

    output = output_from(arguments)
    before, now = roll_back(output, arguments.to, arguments.reason)
    if arguments.json:
        print(json.dumps(now.event(output)))
    elif now.model == before.model:
        print(f"The model of {now.day.name} is current already: {now.model}")
    elif now.day.name == before.day.name and "edit" in before.record:
        print(f"The edit is undone, and the model before it is current: {now.model}")
    else:
        print(f"The model of {now.day.name} is current, in place of that of {before.day.name}: {now.model}")
    if now.model != before.model:
        announce(output, now.event(output))
        write_history_page(output)
