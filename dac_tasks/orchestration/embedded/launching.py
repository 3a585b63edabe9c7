"""Starts one run of the training DAG from the command line, and tells how it stands."""

import datetime
import functools
import json
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import psutil

from dac_tasks.artifacts.runs import safe_name
from dac_tasks.errors import DacError
from dac_tasks.orchestration import TRAINING_DAG
from dac_tasks.orchestration.embedded import home
from dac_tasks.orchestration.embedded.server import Server
from dac_tasks.orchestration.site import limits
from dac_tasks.orchestration.submitting import class_archive
from dac_tasks.orchestration.submitting.sparks import SparkChoice
from dac_tasks.settings import Settings
from dac_tasks.storage import Location


@dataclass(frozen=True)
class Launch:
    output: Location
    name: str  # how the run's id starts
    logs: str
    succeeded: Callable[[], bool | None]  # None while it runs
    pause: Callable[[float], object] = time.sleep  # for so many seconds, or fewer if the run ends

    def folder(self) -> Location | None:
        runs = (self.output / "runs").children()
        return next((run.location for run in runs if run.name.startswith(safe_name(self.name))), None)


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="microseconds")


def _wait_for(child: psutil.Popen, seconds: float) -> None:
    with suppress(psutil.TimeoutExpired):
        child.wait(seconds)


@contextmanager
def embedded(settings: Settings, spark: SparkChoice) -> Iterator[Launch]:
    """With a database of its own, because `dag.test` clears the other runs that it finds in one."""
    output, moment = Location.of(settings.output), _now()
    output.check_writable()
    log = home.folder_for(output) / "logs" / f"{safe_name(moment)}.log"
    log.parent.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="once-", dir=home.folder_for(output)))
    options = json.dumps({"moment": moment, "conf": settings.to_json(), "spark": spark.fields()})
    # The limits are for people who have no shell on this machine.
    variables = home.environment(folder) | dict.fromkeys((limits.INPUTS, limits.OUTPUTS), "")
    child = home.start(["dac_tasks.orchestration.embedded.inside", "run_once", options], variables, log)
    # On another core, while Airflow starts. The first Spark task would do it otherwise.
    recorders = [] if spark.spark_submit else [home.start([class_archive.__name__], variables, log)]
    try:
        yield Launch(
            output,
            f"manual__{moment[:26]}",
            str(log),
            lambda: None if child.poll() is None else not child.poll(),
            functools.partial(_wait_for, child),
        )
    finally:
        home.stop([child, *recorders])
        shutil.rmtree(folder, ignore_errors=True)


def on_server(server: Server, settings: Settings) -> Launch:
    """With no logical date, of which a DAG can have only one run: the day travels as a param."""
    run_id, runs = f"manual__{_now()}", f"/dags/{TRAINING_DAG}/dagRuns"
    if server.call(f"/dags/{TRAINING_DAG}")["is_paused"]:
        raise DacError(
            f"{TRAINING_DAG} is paused, so no run would start. Unpause it at {server.record['url']}."
        )
    server.call(runs, {"dag_run_id": run_id, "logical_date": None, "conf": settings.to_json()})
    page = f"{server.record['url']}/dags/{TRAINING_DAG}/runs/{quote(run_id)}"

    def succeeded() -> bool | None:
        return {"success": True, "failed": False}.get(server.call(f"{runs}/{quote(run_id)}")["state"])

    return Launch(Location.of(settings.output), run_id, page, succeeded)
