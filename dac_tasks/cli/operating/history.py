"""`dac history`."""

import argparse
import contextlib
import json
from typing import Any

from dac_tasks.cli.options import Commands, add_command, add_settings, location, output_from, positive_integer
from dac_tasks.cli.output import aligned, note, printable, write
from dac_tasks.errors import DacError
from dac_tasks.storage import Location


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "history",
        show_history,
        "Show each day's figures, drift and rules, and why its model was or was not published.",
        "dac history --output dac-output --days 14",
    )
    parser.add_argument("--json", action="store_true", help="Print the days as JSON.")
    parser.add_argument("--days", type=positive_integer, metavar="N", help="Only the newest. Default: all.")
    parser.add_argument("--html", type=location, metavar="FILE", help="Also write them as a page of plots.")
    add_settings(parser, ["output"])


def show_history(arguments: argparse.Namespace) -> None:
    from dac_tasks.artifacts.record.history import history
    from dac_tasks.artifacts.runs import HISTORY

    output = output_from(arguments)
    if not (lines := history(output, arguments.days)):
        raise DacError(f"{output} holds no runs. Name the output folder of a run with --output.")
    _count_changes(output, lines)
    write(json.dumps(lines) + "\n" if arguments.json else _table(lines))
    if arguments.html:
        from dac_tasks.report.page import write_history

        write_history(arguments.html, lines)
    if not arguments.json and (page := arguments.html or output / HISTORY).exists():
        note(f"Plots: {page}")


def _count_changes(output: Location, lines: list[dict[str, Any]]) -> None:
    """Release 0.1.0 showed them only in its reports."""
    from dac_tasks.artifacts import published
    from dac_tasks.artifacts.model_file import load_model
    from dac_tasks.rules.review.changes import compare

    uncounted = [line for line in lines if not line["changes"] and line["published"] and line["earlier_day"]]
    models = {one.day.name: one.model for one in published.of_days(output)} if uncounted else {}
    for line in uncounted:
        if line["earlier_day"] in models.keys() - {line["day"]}:
            own = output / "published" / "models" / Location.of(line["model"]).name
            with contextlib.suppress(DacError):  # a model may have been removed or damaged
                line["changes"] = compare(load_model(models[line["earlier_day"]]), load_model(own)).counts()


def _table(lines: list[dict[str, Any]]) -> str:
    from dac_tasks.report.formats import ABSENT, changed, figure, index, number

    def cells(line: dict[str, Any]) -> list[str]:
        worst, changes = line["drift"]["columns"][:1] if line["drift"] else [], line["changes"]
        return [
            line["day"],
            number(line["day_rows"]),
            figure(line["auroc"]),
            figure((line["forward"] or {}).get("auroc")),
            f"{worst[0]['column']} {index(worst[0]['psi'])}" if worst else ABSENT,
            number(line["rules"]),
            number(line["values"]),
            changed(changes, "-") if changes else ABSENT,
            line["outcome"] + ", current" * line["current"],
        ]

    heads = ["day", "rows", "AUROC", "forward", "worst PSI", "rules", "values", "change", "outcome"]
    head, *rows = aligned([heads, *map(cells, lines)]).splitlines()
    told = (
        [row, *(f"    {printable(text)}" for text in line["story"])]
        for row, line in zip(rows, lines, strict=True)
    )
    return "".join(f"{text}\n" for texts in ([head], *told) for text in texts)
