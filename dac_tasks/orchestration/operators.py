"""
The DAGs' tasks. Users' text never passes through a templated field: a job is given only a folder, from
which it reads its settings. Whatever is slow to import is imported when a task runs.
"""

import dataclasses
import datetime
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import BaseHook, BaseOperator, BaseSensorOperator, Context, PokeReturnValue
from airflow.sdk.exceptions import AirflowFailException, AirflowNotFoundException, AirflowSkipException

from dac_tasks.artifacts.files import read_json, write_json
from dac_tasks.artifacts.runs import Run, error_file, headline, run_folder
from dac_tasks.artifacts.store import digest_of
from dac_tasks.errors import DacError
from dac_tasks.node import node_folder
from dac_tasks.orchestration import CONNECTION, FIRST_TASK, POOL
from dac_tasks.orchestration.connections import use_airflow_connections
from dac_tasks.orchestration.links import ReportLink
from dac_tasks.orchestration.submission import submission
from dac_tasks.reading.finding.days import DayAbsent, StillWriting, find_days
from dac_tasks.resources import resource_folder
from dac_tasks.settings import Settings, absolute
from dac_tasks.storage import Location
from dac_tasks.storage.access import handed_over

# Airflow shows this beside the task on the run's page.
HEADLINE = "{{ headline | default('') }}"
LARGE_INPUT_BYTES = 100_000_000


@contextmanager
def _reported(folder: Location | None = None, task: str = "") -> Iterator[None]:
    """A user's fault fails the task with its message, and is not retried."""
    use_airflow_connections()
    try:
        if folder:
            error_file(folder, task).remove()
        yield
    except DacError as error:
        if folder:
            with suppress(DacError):  # the output itself may be what is refused
                error_file(folder, task).write_text(str(error))
        raise AirflowFailException(str(error)) from None


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    """Not the operator's `env_vars`: for YARN and Kubernetes the provider puts those on the command line."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update({name: before[name] for name in variables if name in before})


def _settings(context: Context, *others: str) -> Settings:
    given = {name: value for name, value in context["params"].items() if name not in others}
    return Settings.from_mapping(given).absolute()


def _with_logical_day(settings: Settings, context: Context) -> Settings:
    run = context["dag_run"]
    if settings.day or run.logical_date is None:
        return settings
    if run.run_type != "manual":
        # The last whole day of the interval: the logical date if runs are daily, but not if they are weekly.
        return dataclasses.replace(settings, day=_date(run.data_interval_end - datetime.timedelta(days=1)))
    day = _date(run.logical_date)
    dates = [found.date for found in find_days(settings.source(), settings.first_day) if found.date]
    if not dates:
        return settings
    # The trigger form fills in the present moment, which names no day unless there is a file for it.
    left_at_now = abs(run.run_after - run.logical_date) < datetime.timedelta(hours=1)
    return dataclasses.replace(settings, day=dates[-1] if left_at_now and day not in dates else day)


def _date(moment: datetime.datetime) -> str:
    return moment.astimezone(datetime.UTC).date().isoformat()


def _run_folder(context: Context) -> Location:
    folder = context["ti"].xcom_pull(task_ids=FIRST_TASK)
    if folder is None:
        raise AirflowFailException(f"This run has no plan. Clear {FIRST_TASK} with the tasks after it.")
    return Location.of(folder)


def _is_large(run: Run) -> bool:
    return sum(part.size for day in run.days if day.has_files() for part in day.parts()) > LARGE_INPUT_BYTES


def _scratch(folder: Location, task: str) -> Path:
    """For Spark in local mode. An output on disk is likelier to have room than the temporary folder."""
    if folder.is_local:
        return Path(folder, f".spark-{task}")
    return node_folder() / f"spark-{digest_of(str(folder))}-{task}"


def _show(context: Context, figures: dict[str, Any]) -> None:
    context["headline"] = headline(figures)
    for name in ("rows", "quarantined", "rules", "auroc", "verdict", "model", "report", "scores"):
        if name in figures:
            context["ti"].xcom_push(name, figures[name])


class WaitForDay(BaseSensorOperator):
    """Holds no worker slot while it waits. Returns the run's folder."""

    def __init__(self, **options: Any) -> None:
        # The run's own wait_hours is the real limit.
        super().__init__(mode="reschedule", timeout=366 * 24 * 3600, **options)

    def poke(self, context: Context) -> PokeReturnValue:
        from dac_tasks.stages.planning import plan_run

        dag_run = context["dag_run"]
        with _reported():
            settings = _settings(context)
        folder = run_folder(Location.of(settings.output), dag_run.run_id, dag_run.conf or {})
        with _reported(folder, self.task_id):
            try:
                plan_run(folder, dag_run.run_id, _with_logical_day(settings, context)).save()
            except (DayAbsent, StillWriting) as reason:
                now = datetime.datetime.now(datetime.UTC)
                waited = now - (context["ti"].get_first_reschedule_date(context) or now)
                worth_waiting = isinstance(reason, StillWriting) or dag_run.run_type == "scheduled"
                if not worth_waiting or waited >= datetime.timedelta(hours=settings.wait_hours):
                    raise
                self.log.info("Waiting: %s", reason)
                self.poke_interval = min(300, max(10, waited.total_seconds() / 10))
                return PokeReturnValue(False)
        return PokeReturnValue(True, str(folder))


class _SparkJob(SparkSubmitOperator):
    """Submits the job in `spark_jobs` that is named like the task."""

    conf: dict[str, str] | None
    _spark_binary: str | None

    def __init__(self, *, task_id: str, **options: Any) -> None:
        own = {"conn_id": os.environ.get("DAC_SPARK_CONNECTION", CONNECTION), "pool": POOL}
        job = resource_folder("spark_jobs") / f"{task_id}.py"
        options = own | options | {"deploy_mode": "client"}  # whatever the site's default
        super().__init__(task_id=task_id, application=str(job), name=f"dac-{task_id}", **options)
        self.map_index_template = HEADLINE

    def submit(self, context: Context, folder: Location, places: list[Location], heavy: bool = False) -> None:
        """The job gets access to the stores of `places`."""
        try:
            connection = BaseHook.get_connection(self._conn_id)
        except AirflowNotFoundException:
            # The provider would fall back to YARN, with only an info line.
            raise DacError(
                f"Airflow has no connection {self._conn_id}. Add it, of type spark, with a host such as "
                "local[*] or spark://master:7077."
            ) from None
        # Spark cannot tidy up after a kill, so the next try does.
        scratch = _scratch(folder, self.task_id)
        shutil.rmtree(scratch, ignore_errors=True)
        program, conf, variables = submission(connection.host or "", connection.extra_dejson, heavy, scratch)
        program.check_own()
        self._spark_binary = self._spark_binary or str(program.path)
        self.conf, self.application_args = conf | (self.conf or {}), [str(folder)]
        try:
            with _environment(variables | handed_over({place.root for place in places})):
                super().execute(context)
        except Exception:
            if error_file(folder, self.task_id).exists():
                raise DacError(error_file(folder, self.task_id).read_text()) from None
            program.check_version()  # a job checks its own, unless Spark is too old to start it
            raise
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


class SparkStage(_SparkJob):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options | {"trigger_rule": "none_failed"})  # earlier stages may be skipped

    def execute(self, context: Context) -> None:
        folder = _run_folder(context)
        with _reported(folder, self.task_id):
            run = Run.load(folder)
            if self.task_id not in run.stages:
                raise AirflowSkipException(f"The {run.settings.preset} preset has no {self.task_id} stage.")
            # Once skipped, the task runs again only if someone clears it, and then they want it done.
            if run.reuses(self.task_id) and run.receipt(self.task_id) is None:
                run.leave_receipt(self.task_id, {})
                raise AirflowSkipException(f"This run starts from {run.settings.start_from}.")
            heavy = self.task_id == "validate" and _is_large(run)
            self.submit(context, folder, run.locations(), heavy)
            _show(context, run.receipt(self.task_id) or {})


class Publish(BaseOperator):
    operator_extra_links = (ReportLink(),)

    def __init__(self, **options: Any) -> None:
        super().__init__(**options | {"trigger_rule": "none_failed", "map_index_template": HEADLINE})

    def execute(self, context: Context) -> None:
        from dac_tasks.stages.publish import publish

        folder = _run_folder(context)
        with _reported(folder, self.task_id):
            summary = publish(Run.load(folder))
            _show(context, summary)
            self.log.info("%s Report: %s", summary["verdict"], summary["report"])
            if not summary["published"]:
                raise DacError(summary["verdict"])


class ScoreDay(_SparkJob):
    def execute(self, context: Context) -> None:
        with _reported(), tempfile.TemporaryDirectory(prefix="dac-score-") as scratch:
            settings = _with_logical_day(_settings(context, "model", "keep"), context)
            model, keep = context["params"]["model"], context["params"]["keep"] or ""
            request = {
                "settings": settings.to_json(),
                "model": model and absolute(model),
                "keep": [name.strip() for name in keep.split(",") if name.strip()],
            }
            folder = Location.of(scratch)
            write_json(folder / "request.json", request)
            places = [*settings.inputs(), *map(Location.of, filter(None, (settings.output, model)))]
            self.submit(context, folder, places)
            _show(context, read_json(folder / "result.json"))
