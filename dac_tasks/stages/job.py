"""What every spark-submit entry point does around its stage. It imports little, so Spark starts first."""

from __future__ import annotations

import gc
import importlib
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING, Any

from dac_tasks.errors import DacError
from dac_tasks.runtime.importing import import_in_thread
from dac_tasks.stages.workers.daemon import prefer_installed_pyspark
from dac_tasks.storage import Location

if TYPE_CHECKING:
    from dac_tasks.artifacts.runs import Run
    from dac_tasks.stages.workers.session import Spark

    Stage = Callable[[Spark, Run], dict[str, Any]]  # returns what the run's page shows of it


def run_stage(stage: Stage, spark: Spark, run: Run) -> None:
    from dac_tasks.stages.workers.executors import share_access

    started = time.monotonic()
    share_access(spark.sparkContext, run.locations())
    with run.running(stage.__name__):
        receipt = stage(spark, run.remembering())
        run.leave_receipt(stage.__name__, {**receipt, "seconds": round(time.monotonic() - started, 1)})


def run_ahead(stages: Sequence[str], spark: Spark, run: Run) -> None:
    """Stops at one that fails. Its own task then tries again, and is the one to fail."""
    from dac_tasks.artifacts.runs import ahead_marker

    for name in stages:
        try:
            run_stage(getattr(importlib.import_module(f"dac_tasks.stages.{name}"), name), spark, run)
        except Exception as error:
            print(
                f"{name} is left to its own task:", *traceback.format_exception_only(error), file=sys.stderr
            )
            return
        ahead_marker(run.folder, name).write_bytes(b"")


@contextmanager
def submitted(name: str, folder: Location) -> Iterator[tuple[Spark, ModuleType]]:
    """
    Spark and the stage's module, which is imported while Spark starts. A user's fault is left in the folder
    for the operator, which sees little of the job's output.
    """
    prefer_installed_pyspark()
    from dac_tasks.stages.workers.session import submitted_spark

    importing = import_in_thread(f"dac_tasks.stages.{name}")
    try:
        with submitted_spark() as spark:
            yield spark, importing.result()
    except DacError as error:
        importing.result()  # two threads must not import one package at once
        from dac_tasks.artifacts.runs import error_file

        error_file(folder, name).write_text(str(error))
        sys.exit(str(error))
    finally:
        gc.freeze()  # Python would go through every object as it exits


def submit_stage(name: str) -> None:
    """The job's arguments are the run's folder, and any later stages that it is to run ahead."""
    folder = Location.of(sys.argv[1])
    with submitted(name, folder) as (spark, module):
        from dac_tasks.artifacts.runs import Run

        run_stage(getattr(module, name), spark, run := Run.load(folder))
        run_ahead(sys.argv[2:], spark, run)


def submit_scoring() -> None:
    folder = Location.of(sys.argv[1])
    with submitted("score", folder) as (spark, module):
        module.score_request(spark, folder)


def submit_rehearsal() -> None:
    prefer_installed_pyspark()
    from dac_tasks.stages.workers.session import submitted_spark

    with submitted_spark() as spark:
        shared = spark.sparkContext.broadcast(1)
        pairs = spark.sparkContext.parallelize([0, 1], 2).map(lambda key: (key, shared.value))
        pairs.partitionBy(2).repartition(1).collect()
