"""`dac export`."""

import argparse
from pathlib import Path

from dac_tasks.cli.model_arguments import add_model, add_scale, check_target, chosen_model
from dac_tasks.cli.options import Commands, add_command, location
from dac_tasks.cli.output import note, printable, write
from dac_tasks.description import DATE_PARTS
from dac_tasks.errors import DacError
from dac_tasks.rules.model import Model
from dac_tasks.storage import Location


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "export",
        export,
        "Write the model as an SQL query, a PMML document, a Python module or an MLflow model.",
        "dac export churn.json --dialect postgresql --table crm.customers --readable > score.sql",
    )
    add_model(parser)
    parser.add_argument(
        "--format", choices=("sql", "pmml", "python", "mlflow"), default="sql", help="Default: sql."
    )
    parser.add_argument(
        "--to",
        type=location,
        metavar="PATH",
        help="The file to write, or MLflow's folder. Default: standard output.",
    )
    add_scale(parser)
    sql = parser.add_argument_group("SQL").add_argument
    sql("--dialect", choices=("spark", "duckdb", "postgresql"), help="The engine that runs it. Required.")
    sql("--table", metavar="NAME", help="The table or view to score, as name or schema.name. Required.")
    sql("--readable", action="store_true", help="Write a commented CASE for each column and conjunction.")
    parser.set_defaults(refuse=parser.error)


def export(arguments: argparse.Namespace) -> None:
    given = [f"--{name}" for name in ("dialect", "table", "readable") if getattr(arguments, name)]
    absent = [f"--{name}" for name in ("dialect", "table") if getattr(arguments, name) is None]
    if arguments.format != "sql" and given:
        arguments.refuse(f"{', '.join(given)}: only for SQL, and not for --format {arguments.format}")
    if arguments.format == "sql" and absent:
        arguments.refuse(f"the following arguments are required: {', '.join(absent)} (or another --format)")
    if arguments.format == "mlflow" and arguments.to is None:
        arguments.refuse("the following arguments are required: --to (the folder for MLflow)")
    model = chosen_model(arguments)
    if arguments.format == "mlflow":
        _write_for_mlflow(model, arguments.to)
    elif arguments.to:
        check_target(arguments.to, "--to", [arguments.model], "export")
        arguments.to.write_text(_exported(model, arguments))
    else:
        write(_exported(model, arguments))
    if arguments.format in ("sql", "pmml"):
        _say_what_it_needs(model, arguments)


def _write_for_mlflow(model: Model, target: Location) -> None:
    from dac_tasks.export.mlflow_model import CODE_FILE, mlflow_folder

    is_in_use = target.children() or (target.exists() and not target.is_folder())
    if is_in_use and not (target / CODE_FILE).exists():
        raise DacError(f"{target} exists and is not a DAC export. Remove it, or give --to another name.")
    try:
        target.check_writable()
    except OSError as error:
        raise DacError(f"{target} cannot be written, as {error.strerror}. Change --to.") from None
    with mlflow_folder(model) as folder:
        for file in filter(Path.is_file, folder.iterdir()):
            (target / file.name).write_bytes(file.read_bytes())
    note(f"MLflow model: {target}")


def _say_what_it_needs(model: Model, arguments: argparse.Namespace) -> None:
    from dac_tasks.export.sql.query import renamed_outputs
    from dac_tasks.reading.names import listing

    what, none = ("query", "a NULL score") if arguments.format == "sql" else ("document", "no score")
    for name, own in renamed_outputs(model).items() if arguments.format == "sql" else ():
        note(printable(f"The table has a column {name}, so the query's is called {own}."))
    for name in set(model.columns).intersection(model.description.units):
        note(printable(f"The {what} needs {name} as a number of {model.description.units[name]}."))
    used = model.description.fields_of(model.columns)
    if dates := [name for name in used if model.description.fields[name] in DATE_PARTS]:
        form = "a date type, or dates" if arguments.format == "sql" else "text with dates"
        note(
            f"The {what} needs {form} in digits on a 24-hour clock, in {listing(dates)}. "
            f"A row with text like 1 March 2026 there gets {none}, so convert such columns first."
        )
    if numeric := [name for name in used if model.description.fields[name] == "numeric"]:
        fate = f"gets {none}" if arguments.format == "sql" else "is invalid, which pypmml takes for missing"
        note(
            f"The {what} needs plain numbers in {listing(numeric)}. A row with text like $3 or 1,5 there "
            f"{fate}, so convert such columns first."
        )


def _exported(model: Model, arguments: argparse.Namespace) -> str:
    from dac_tasks.export.pmml.document import pmml_document
    from dac_tasks.export.python.module import python_module
    from dac_tasks.export.sql.query import scoring_query
    from dac_tasks.export.sql.readable import readable_query
    from dac_tasks.rules.review.effects import check_scorecard

    if arguments.format == "python":
        return python_module(model)
    if arguments.format == "pmml":
        check_scorecard(model, arguments.model, "form in PMML")
    try:
        if arguments.format == "pmml":
            return pmml_document(model)
        return (readable_query if arguments.readable else scoring_query)(
            model, arguments.dialect, arguments.table
        )
    except DacError as error:
        raise DacError(f"{arguments.model}: {error}") from None
