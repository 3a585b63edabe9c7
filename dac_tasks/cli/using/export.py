"""`dac export`."""

import argparse

from dac_tasks.cli.model_arguments import add_model, chosen_model
from dac_tasks.cli.options import Commands, add_command
from dac_tasks.cli.output import note, write
from dac_tasks.description import DATE_PARTS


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
    from dac_tasks.export.sql.query import scoring_query
    from dac_tasks.reading.names import listing

    model = chosen_model(arguments)
    write(scoring_query(model, arguments.dialect, arguments.table))
    used = model.description.fields_of(model.columns)
    if dates := [name for name in used if model.description.fields[name] in DATE_PARTS]:
        note(
            f"The query needs a date type, or dates in digits on a 24-hour clock, in {listing(dates)}. "
            "A row with text like 1 March 2026 there gets a NULL score, so convert such columns in a view."
        )
    if numeric := [name for name in used if model.description.fields[name] == "numeric"]:
        note(
            f"The query needs plain numbers in {listing(numeric)}. A row with text like $3 or 1,5 there "
            "gets a NULL score, so convert such columns in a view."
        )
