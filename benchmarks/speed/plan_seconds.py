"""
Given an input and an output, prints the seconds that the code in the current folder takes to plan a run, and
then to bring validate to its first Spark task.
"""

import json
import sys
import time
from pathlib import Path

from dac_tasks.settings import Settings
from dac_tasks.stages.checking import expectations, validate
from dac_tasks.stages.planning import plan_run

try:
    from dac_tasks.storage import Location

    place = Location.of
except ImportError:
    place = Path


class FirstTask(Exception):
    pass


def stop(*_: object) -> None:
    raise FirstTask


if __name__ == "__main__":
    settings = Settings(input=sys.argv[1], output=sys.argv[2], settle_seconds=0)
    validate.each = stop
    expectations.importlib.import_module("great_expectations")  # or a thread would import it meanwhile
    start = time.perf_counter()
    run = plan_run(place(sys.argv[2]) / "runs" / "benchmark", "benchmark", settings)
    planned = time.perf_counter()
    try:
        validate.validate(None, run)
    except FirstTask:
        print(json.dumps([planned - start, time.perf_counter() - start]))
