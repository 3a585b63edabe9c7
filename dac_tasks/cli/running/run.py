"""`dac run`, `dac backfill` and `dac rerun`: the commands that start runs of the DAG."""

import argparse
import contextlib
import dataclasses
import json
from typing import TYPE_CHECKING, Any

from dac_tasks.cli.options import Commands, add_command, add_settings, given_settings, output_from
from dac_tasks.cli.running.spark_options import add_spark_options, spark_choice
from dac_tasks.errors import DacError
from dac_tasks.settings import SPECS, STAGES, Settings, from_environment, specs_in
from dac_tasks.storage import Location

if TYPE_CHECKING:
    from dac_tasks.artifacts.runs import Run


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "run",
        run,
        "Run the DAG once, on a file or a folder of days.",
        "dac run days --output dac-output",
    )
    parser.add_argument("input", metavar="INPUT", help=SPECS["input"].help)
    _add_options(parser, without=("input", "start_from"))

    parser = add_command(
        commands,
        "backfill",
        backfill,
        "Run the DAG for each day of a range, with the settings of `dac up` and any given here.",
        "dac backfill --from day_0 --to day_2 --input days --window-days 2",
    )
    parser.add_argument("--from", dest="first", required=True, metavar="DAY", help="2026-03-01, or day_0.")
    parser.add_argument("--to", dest="last", required=True, metavar="DAY", help="The last day, included.")
    parser.add_argument("--backwards", action="store_true", help="Start with the newest day.")
    _add_options(parser, without=("day",))

    parser = add_command(
        commands,
        "rerun",
        rerun,
        "Repeat a day's latest run from one stage on, reusing the earlier stages' artifacts.",
        "dac rerun consolidate --day day_2 --max-rules 200",
    )
    parser.add_argument("start_from", metavar="STAGE", choices=STAGES, help=f"{', '.join(STAGES)}.")
    _add_options(parser, without=("start_from",))


def _add_options(parser: argparse.ArgumentParser, without: tuple[str, ...]) -> None:
    parser.add_argument("--json", action="store_true", help="Print the result as JSON.")
    add_spark_options(parser, "Not used if `dac up` runs the DAG.")
    add_settings(
        parser,
        [name for name in [*specs_in("pipeline"), *specs_in("model", "reading")] if name not in without],
    )


def _start(arguments: argparse.Namespace) -> tuple[dict[str, Any], Location]:
    """The settings on the command line, and the output folder."""
    spark_choice(arguments).check()
    return given_settings(arguments), output_from(arguments)


def _train(settings: Settings, arguments: argparse.Namespace, *, use_server: bool) -> int:
    from dac_tasks.cli.running import following
    from dac_tasks.orchestration.embedded import launching
    from dac_tasks.orchestration.embedded.server import Server

    plan, server = following.preflight(settings), Server.of(Location.of(settings.output))
    if use_server and server.is_up():
        summary = following.follow(launching.on_server(server, settings), plan)
    else:
        with launching.embedded(settings, spark_choice(arguments)) as launch:
            summary = following.follow(launch, plan)
    following.print_summary(following.as_of_now(summary), arguments.json)
    return 0 if summary["published"] else 1


def run(arguments: argparse.Namespace) -> int:
    given, _ = _start(arguments)
    # Someone who names a file on the command line knows that it is complete.
    settings = Settings.from_mapping({"settle_seconds": 0} | from_environment() | given)
    return _train(settings.absolute(), arguments, use_server=False)


def rerun(arguments: argparse.Namespace) -> int:
    from dac_tasks.artifacts.runs import runs_in

    given, output = _start(arguments)
    wanted, runs = given.pop("day", None), list(runs_in(output))
    earlier = next((run for run in runs if wanted is None or _is_for(run, wanted)), None)
    if earlier is None:
        raise DacError(
            f"{output} holds no run{f' for {wanted}' if wanted else ''}. Name the folder with --output, "
            "or start one with `dac run` or `dac backfill`."
        )
    # An acceptance was of the files of that time, and the output folder remembers it.
    stored = earlier.settings.to_json() | {"output": str(output), "accept_days": None}
    if not stored["day"] and earlier.day.ordinal is not None and not _takes_same_days(earlier, given):
        stored |= {"day": earlier.day.name, "window_days": stored["window_days"] or earlier.window_length}
    return _train(Settings.from_mapping(stored | given).absolute(), arguments, use_server=True)


def _takes_same_days(run: "Run", given: dict[str, Any]) -> bool:
    """Whether a run that took the newest days would take the same ones from the input today."""
    from dac_tasks.reading.finding.inputs import input_days

    if given["start_from"] != "validate":
        return False  # the input is not looked at, and may be gone
    return [day.name for day in input_days(run.settings).days[-1:]] == [run.day.name]


def _is_for(run: "Run", day: str) -> bool:
    from dac_tasks.reading.finding.days import parse_day

    return run.day.name == day or (
        run.day.ordinal is not None and parse_day(day, run.settings.first_day).name == run.day.name
    )


def backfill(arguments: argparse.Namespace) -> int:
    from dac_tasks.artifacts.runs import headline
    from dac_tasks.cli.running import following
    from dac_tasks.orchestration import POOL
    from dac_tasks.orchestration.embedded import launching
    from dac_tasks.orchestration.embedded.server import Server
    from dac_tasks.reading.finding.choosing import day_range
    from dac_tasks.stages.planning import DayExcluded

    given, output = _start(arguments)
    server = Server.of(output)
    base = Settings.from_mapping(_standing_settings(output) | given | {"output": str(output)}).absolute()
    days = day_range(arguments.first, arguments.last, base.first_day)
    runs = [dataclasses.replace(base, day=day) for day in (reversed(days) if arguments.backwards else days)]
    # All first, so that a missing day is named before hours pass.
    planned = {}
    for settings in runs:
        try:
            planned[settings] = following.preflight(settings)
        except DayExcluded:
            following.say(f"{settings.day} is left out of training, and gets no run.")
    runs, plans = list(planned), list(planned.values())
    # The scheduler keeps no order among runs without a date, so it gets only as many as can work at once.
    at_once = max(1, server.call(f"/pools/{POOL}")["slots"]) if server.is_up() else 0
    if base.from_model:  # a day continues the one before it, which must have ended
        at_once = min(at_once, 1)
    queued: list[launching.Launch] = []
    results = []
    for at, (settings, plan) in enumerate(zip(runs, plans, strict=True)):
        if at_once:
            queued += [launching.on_server(server, later) for later in runs[len(queued) : at + at_once]]
        try:
            with (
                contextlib.nullcontext(queued[at])
                if queued
                else launching.embedded(settings, spark_choice(arguments)) as launch
            ):
                results.append(following.follow(launch, plan))
        except DacError as error:  # one bad day need not spoil the windows without it
            following.say(f"dac: {error}")
            results.append({"day": plan.day.name, "published": False, "verdict": f"Failed: {error}"})
    # Each was true when its run ended, and later runs have replaced its model since.
    results = [following.brief(following.as_of_now(one)) if "auroc" in one else one for one in results]
    if arguments.json:
        print(json.dumps(results))
    else:
        for result in results:
            figures = headline(result) + ". " if "auroc" in result else ""
            print(f"{result['day']}: {figures}{result['verdict'].splitlines()[0]}")
    return 0 if all(result["published"] for result in results) else 1


def _standing_settings(output: Location) -> dict[str, Any]:
    """Those of `dac up`, on top of where the latest run found its data and how it read it."""
    from dac_tasks.artifacts.runs import runs_in
    from dac_tasks.orchestration.embedded.server import Server

    standing = from_environment() | Server.of(output).record.get("settings", {})
    latest = next(runs_in(output), None)
    if latest is None or standing.get("input"):
        return standing
    names = ["input", "first_day", "suite", "settle_seconds", "done_marker", *specs_in("reading")]
    names += ["day_column", "day_timezone"] if latest.settings.day_column else []
    return {name: getattr(latest.settings, name) for name in names} | standing
