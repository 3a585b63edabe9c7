"""`dac export`."""

import argparse

from dac_tasks.cli.options import Commands, add_command
from dac_tasks.cli.output import note, write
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
    from dac_tasks.reading.names import listing
    from dac_tasks.sql.query import scoring_query

    model = chosen_model(arguments)
    write(scoring_query(model, arguments.dialect, arguments.table))
    if numeric := [name for name in model.description.named("numeric") if name in model.columns]:
        note(
            f"The query needs plain numbers in {listing(numeric)}. A row with text like $3 or 1,5 there "
            "gets a NULL score, so convert such columns in a view."
        )
