"""What every spark-submit entry point does around its stage."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.sql import SparkSession

from dac_tasks.artifacts.runs import Run, error_file
from dac_tasks.errors import DacError
from dac_tasks.stages.session import submitted_session
from dac_tasks.stages.workers.executors import share_access
from dac_tasks.storage import Location

Stage = Callable[[SparkSession, Run], dict[str, Any]]  # returns what the run's page shows of it


def run_stage(stage: Stage, spark: SparkSession, run: Run) -> None:
    started = time.monotonic()
    share_access(spark, run.locations())
    with run.running(stage.__name__):
        receipt = stage(spark, run.remembering())
        run.leave_receipt(stage.__name__, {**receipt, "seconds": round(time.monotonic() - started, 1)})


@contextmanager
def submitted(errors: Location) -> Iterator[SparkSession]:
    """Leaves a user's fault in `errors` for the operator, which sees little of the job's output."""
    try:
        with submitted_session() as spark:
            yield spark
    except DacError as error:
        errors.write_text(str(error))
        sys.exit(str(error))


def submit_stage(stage: Stage) -> None:
    folder = Location.of(sys.argv[1])
    with submitted(error_file(folder, stage.__name__)) as spark:
        run_stage(stage, spark, Run.load(folder))
