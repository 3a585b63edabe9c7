"""`dac accept` and `dac exclude`."""

import argparse
import dataclasses
from typing import TYPE_CHECKING

from dac_tasks.cli.options import Commands, add_command, add_settings, output_from
from dac_tasks.errors import DacError
from dac_tasks.storage import Location

if TYPE_CHECKING:
    from dac_tasks.artifacts.record.decisions import Decision


def register(commands: Commands) -> None:
    for name, handler, summary in (
        ("accept", accept, "Let later runs train on a day that was refused for its drift, or excluded."),
        ("exclude", exclude, "Leave a day out of later runs' windows."),
    ):
        parser = add_command(commands, name, handler, summary, f"dac {name} 2026-03-03 --output dac-output")
        parser.add_argument("days", nargs="+", metavar="DAY", help="2026-03-01, or day_0.")
        add_settings(parser, ["output"])


def accept(arguments: argparse.Namespace) -> None:
    output = output_from(arguments)
    standing = _standing(output, arguments.days)
    if undecided := [day for day, decision in standing.items() if decision is None]:
        raise DacError(
            f"{undecided[0]} is neither refused nor excluded in {output}. `dac history` lists the days."
        )
    for decision in filter(None, standing.values()):
        if decision.source is None:
            decision.remove(output)
            print(f"{decision.day} is no longer excluded.")
        else:
            dataclasses.replace(decision, verdict="accepted").save(output)
            print(f"{decision.day} is accepted. Run it again, or clear its run in Airflow.")
    _refresh(output)


def exclude(arguments: argparse.Namespace) -> None:
    from dac_tasks.artifacts.record.decisions import Decision

    output = output_from(arguments)
    for day, decision in _standing(output, arguments.days).items():
        decision = dataclasses.replace(decision or Decision(day, "excluded", None, []), verdict="excluded")
        decision.save(output)
        print(f"{day} is left out of later runs. `dac accept` lets it in again.")
    _refresh(output)


def _standing(output: Location, given: list[str]) -> dict[str, "Decision | None"]:
    """By the name that runs on this folder give each day."""
    from dac_tasks.artifacts.record.decisions import decisions_in
    from dac_tasks.artifacts.runs import runs_in
    from dac_tasks.reading.finding.choosing import days_named_like

    if (latest := next(runs_in(output), None)) is None:
        raise DacError(f"{output} holds no runs. Name the output folder of a run with --output.")
    stored = decisions_in(output)
    names = (
        name
        for text in given
        for name in (
            [text] if text in stored else days_named_like(text, latest.day, latest.settings.first_day)
        )
    )
    return {name: stored.get(name) for name in names}


def _refresh(output: Location) -> None:
    from dac_tasks.stages.publish import write_history_page

    write_history_page(output)
