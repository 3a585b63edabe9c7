"""`dac schema`."""

import argparse
import json

from dac_tasks.cli.options import Commands, add_command
from dac_tasks.cli.output import write


def register(commands: Commands) -> None:
    add_command(
        commands,
        "schema",
        schema,
        "Print the model file's JSON Schema, with which an editor checks and completes a model.",
        "dac schema > dac-model.schema.json",
    )


def schema(_: argparse.Namespace) -> None:
    from dac_tasks.artifacts.checks.model_schema import StoredModel

    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    write(json.dumps(dialect | StoredModel.model_json_schema(), indent=1) + "\n")
