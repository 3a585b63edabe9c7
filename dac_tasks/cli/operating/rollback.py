"""`dac rollback`."""

import argparse
import json
from typing import Any
from urllib.parse import urlencode

from dac_tasks.cli.options import Commands, add_command, add_settings, output_from
from dac_tasks.cli.output import note
from dac_tasks.errors import DacError
from dac_tasks.storage import Location


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "rollback",
        rollback,
        "Make the previous day's model current. It stays so until a new day's model is published.",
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
    else:
        print(f"The model of {now.day.name} is current, in place of that of {before.day.name}: {now.model}")
    if now.model != before.model:
        _announce(output, now.event(output))
        write_history_page(output)


def _announce(output: Location, event: dict[str, Any]) -> None:
    """To the Airflow of `dac up`. Airflow knows the asset once a DAG waits for it or it has fired."""
    from dac_tasks.orchestration import MODEL_ASSET
    from dac_tasks.orchestration.server import Server

    if not (server := Server.of(output)).is_up():
        note(f"No `dac up` is running, so DAGs that wait for the asset {MODEL_ASSET} have not been told.")
        return
    try:
        for asset in server.call(f"/assets?{urlencode({'name_pattern': MODEL_ASSET, 'only_active': False})}")[
            "assets"
        ]:
            if asset["name"] == MODEL_ASSET:
                server.call("/assets/events", {"asset_id": asset["id"], "extra": event})
    except DacError as error:
        raise DacError(f"The rollback is done, but the asset {MODEL_ASSET} has not fired. {error}") from None
