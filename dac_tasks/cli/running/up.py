"""`dac up`."""

import argparse
import os
import sys
import time

from dac_tasks.cli.options import Commands, add_command, add_settings, given_settings, positive_integer
from dac_tasks.cli.running.spark_options import add_spark_options, spark_choice
from dac_tasks.settings import SPECS, Settings, from_environment
from dac_tasks.storage import Location


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "up",
        up,
        "Start the Airflow UI and scheduler on this machine. Settings given here are the DAGs' defaults.",
        "dac up --input days --first-day 2026-03-01",
    )
    parser.add_argument("--port", type=int, default=8080, metavar="N", help="The UI's port. Default: 8080.")
    add_spark_options(parser, "They are kept in the connection spark_default.")
    parser.add_argument(
        "--jvms", type=positive_integer, metavar="N", help="Stages to run at once. At first: 1."
    )
    parser.add_argument(
        "--input-asset", metavar="URI", help="Start a run on each event of this asset, instead of each day."
    )
    add_settings(parser, [name for name in SPECS if name not in ("day", "start_from")])


def up(arguments: argparse.Namespace) -> None:
    from dac_tasks.orchestration.embedded.server import USER, Server
    from dac_tasks.reading.finding.inputs import input_days

    spark = spark_choice(arguments)
    spark.check()
    given = from_environment() | given_settings(arguments)
    settings = Settings(**given).absolute()
    defaults = {name: getattr(settings, name) for name in [*given, "output"]}
    days = input_days(settings).days if settings.input else None
    scheduled = days is not None and all(day.date for day in days)
    Location.of(settings.output).check_writable()
    if arguments.input_asset:
        os.environ["DAC_INPUT_ASSET"] = arguments.input_asset

    print("Starting Airflow...", file=sys.stderr, flush=True)
    server = Server.of(Location.of(settings.output))
    try:
        with server.running(arguments.port, defaults, scheduled, spark, arguments.jvms) as children:
            print(f"Airflow is at {server.record['url']}\nUser: {USER}\nPassword: {server.password}")
            if asset := os.environ.get("DAC_INPUT_ASSET"):
                print(f"dac_train runs on each event of the asset {asset}.")
            elif scheduled:
                print(f"dac_train runs each day on {settings.input}, starting with yesterday.")
            else:
                print(
                    "Nothing is scheduled: that takes an --input with dated days, day_N and --first-day, "
                    "or --day-column."
                )
            print("Ctrl-C stops it.", flush=True)
            while True:
                server.check_alive(children)
                time.sleep(1)
    except KeyboardInterrupt:
        print("Airflow has stopped.", file=sys.stderr)
