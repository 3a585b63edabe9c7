"""`dac export`."""

import argparse

from dac_tasks.cli.options import Commands, add_command
from dac_tasks.cli.output import write
from dac_tasks.cli.using import add_model, chosen_model


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "export",
        export,
        "Print an SQL query that adds the model's score to a table's rows.",
        "dac export churn.json --dialect postgresql --table crm.customers > score.sql",
    )
    add_model(parser)
    parser.add_argument(
        "--dialect", required=True, choices=("spark", "duckdb", "postgresql"), help="The engine that runs it."
    )
    parser.add_argument(
        "--table", required=True, metavar="NAME", help="The table or view to score, as name or schema.name."
    )


def export(arguments: argparse.Namespace) -> None:
    from dac_tasks.sql.query import scoring_query

    write(scoring_query(chosen_model(arguments), arguments.dialect, arguments.table))
