"""`dac warm-up`."""

import argparse
import compileall
from concurrent.futures import ThreadPoolExecutor

from dac_tasks.cli.options import Commands, add_command
from dac_tasks.cli.output import note
from dac_tasks.runtime.resources import PACKAGE


def register(commands: Commands) -> None:
    add_command(
        commands,
        "warm-up",
        warm_up,
        "Compile now what a first run would, as after an install or in an image. It takes about a minute.",
        "dac warm-up",
    )


def warm_up(_: argparse.Namespace) -> None:
    from dac_tasks.modelling.warming import compile_all
    from dac_tasks.orchestration.submitting.class_archive import archive_variables
    from dac_tasks.orchestration.submitting.sparks import SparkSubmit

    compileall.compile_dir(PACKAGE, quiet=2)
    with ThreadPoolExecutor(1) as pool:
        recording = pool.submit(archive_variables, SparkSubmit.own())
        compile_all()
    note("Compiled the numeric code" + (", and recorded Spark's classes." if recording.result() else "."))
