"""What every spark-submit entry point does around its stage."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from dac_tasks.artifacts.files import write_atomically
from dac_tasks.artifacts.runs import Run, error_file
from dac_tasks.errors import DacError
from dac_tasks.stages.session import submitted_session

Stage = Callable[[SparkSession, Run], dict[str, Any]]  # returns what the run's page shows of it


def run_stage(stage: Stage, spark: SparkSession, run: Run) -> None:
    started = time.monotonic()
    receipt = stage(spark, run)
    run.leave_receipt(stage.__name__, {**receipt, "seconds": round(time.monotonic() - started, 1)})


@contextmanager
def submitted(errors: Path) -> Iterator[SparkSession]:
    """Leaves a user's fault in `errors` for the operator, which sees little of the job's output."""
    spark = submitted_session()
    try:
        yield spark
    except DacError as error:
        write_atomically(errors, str(error))
        sys.exit(str(error))
    finally:
        spark.stop()


def submit_stage(stage: Stage) -> None:
    folder = Path(sys.argv[1])
    with submitted(error_file(folder, stage.__name__)) as spark:
        run_stage(stage, spark, Run.load(folder))
