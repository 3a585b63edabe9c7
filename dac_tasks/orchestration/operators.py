"""
The DAGs' tasks. Users' text never passes through a templated field: a job is given only a folder, from
which it reads its settings. Whatever is slow to import is imported when a task runs.
"""

import dataclasses
import datetime
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import BaseHook, BaseOperator, BaseSensorOperator, Context, PokeReturnValue
from airflow.sdk import conf as airflow_conf
from airflow.sdk.exceptions import (
    AirflowFailException,
    AirflowNotFoundException,
    AirflowSkipException,
    AirflowTaskTimeout,
)

from dac_tasks.artifacts.files import read_json, read_versioned, write_json
from dac_tasks.artifacts.runs import DRIFT, REPORT, Run, error_file, headline, run_folder
from dac_tasks.artifacts.store import digest_of
from dac_tasks.errors import DacError
from dac_tasks.orchestration import CONNECTION, FIRST_TASK, POOL
from dac_tasks.orchestration.connections import use_airflow_connections
from dac_tasks.orchestration.links import HistoryLink, ReportLink
from dac_tasks.orchestration.params import time_limit
from dac_tasks.orchestration.site import lineage
from dac_tasks.orchestration.site.assets import MODELS, announce
from dac_tasks.orchestration.site.limits import check_allowed, check_tracking_allowed
from dac_tasks.orchestration.site.run_days import BY_AN_ASSET, day_of
from dac_tasks.orchestration.submitting.running_ahead import claim_work_done_ahead, stages_ahead
from dac_tasks.orchestration.submitting.submission import submission
from dac_tasks.reading.finding.days import DayAbsent, StillWriting
from dac_tasks.reading.lakehouse.formats import table_folders
from dac_tasks.reading.names import listing
from dac_tasks.runtime import spark_conf
from dac_tasks.runtime.node import environment_with, node_folder
from dac_tasks.runtime.resources import resource_folder
from dac_tasks.settings import SPECS, Settings, absolute, is_near_a_setting
from dac_tasks.storage import Location
from dac_tasks.storage.access import handed_over

# Airflow shows this beside the task on the run's page.
HEADLINE = "{{ headline | default('') }}"
MOST_HEADLINE_CHARACTERS = 200  # a cap: Airflow's column holds 250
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
    except AirflowTaskTimeout:
        said = "It took longer than timeout_hours, and was stopped. If it was not hung, raise timeout_hours."
        if folder:
            error_file(folder, task).write_text(said)
        raise AirflowTaskTimeout(said) from None


def _settings(context: Context, *others: str) -> Settings:
    """Airflow and its providers add keys of their own to a conf. Only a near miss is taken for a mistake."""
    given = {
        name: value
        for name, value in context["params"].items()
        if name not in others and (name in SPECS or is_near_a_setting(name))
    }
    if foreign := sorted(context["params"].keys() - {*given, *others}):
        context["task"].log.warning("These keys of the conf are no settings, and are ignored: %s", foreign)
    settings = Settings.from_mapping(given).absolute()
    check_allowed(settings.inputs(), [Location.of(settings.output)])
    if settings.input:
        check_allowed(table_folders(settings.source()))
    check_tracking_allowed(settings.mlflow_uri)
    return settings


def _with_day(settings: Settings, context: Context) -> tuple[Settings, str | None]:
    zone = airflow_conf.get("core", "default_timezone")
    day, note = day_of(context["dag_run"], settings, context["dag"].params, zone)
    if note:
        context["task"].log.warning("%s", note)
    return dataclasses.replace(settings, day=day), note


def _run_folder(context: Context) -> Location:
    folder = context["ti"].xcom_pull(task_ids=FIRST_TASK)
    if folder is None:
        raise AirflowFailException(f"This run has no plan. Clear {FIRST_TASK} with the tasks after it.")
    with _reported():
        check_allowed(written=[Location.of(folder)])  # an XCom can be edited
    return Location.of(folder)


def _is_large(run: Run) -> bool:
    return sum(day.stored_bytes() for day in run.days) > LARGE_INPUT_BYTES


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


class _Timed:
    execution_timeout: datetime.timedelta | None

    def pre_execute(self, context: Context) -> None:
        """The task's own limit, which a site's policy may have set, stands unless the run names another."""
        hours = context["params"].get("timeout_hours")
        if hours != context["dag"].params.get("timeout_hours") and isinstance(hours, int | float):
            self.execution_timeout = time_limit(hours)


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
                settings, note = _with_day(settings, context)
                run = plan_run(folder, dag_run.run_id, settings)
                dataclasses.replace(run, notes=(*run.notes, *filter(None, [note]))).save()
            except (DayAbsent, StillWriting) as reason:
                now = datetime.datetime.now(datetime.UTC)
                waited = now - (context["ti"].get_first_reschedule_date(context) or now)
                worth_waiting = isinstance(reason, StillWriting) or dag_run.run_type in (
                    "scheduled",
                    BY_AN_ASSET,
                )
                if not worth_waiting or waited >= datetime.timedelta(hours=settings.wait_hours):
                    raise
                self.log.info("Waiting: %s", reason)
                self.poke_interval = min(300, max(10, waited.total_seconds() / 10))
                return PokeReturnValue(False)
        return PokeReturnValue(True, str(folder))


class _SparkJob(_Timed, lineage.Traced, SparkSubmitOperator):
    """Submits the job in `spark_jobs` that is named like the task."""

    conf: dict[str, str] | None
    _spark_binary: str | None

    def __init__(self, *, task_id: str, **options: Any) -> None:
        own = {"conn_id": os.environ.get("DAC_SPARK_CONNECTION", CONNECTION), "pool": POOL}
        job = resource_folder("spark_jobs") / f"{task_id}.py"
        options = own | options | {"deploy_mode": "client"}  # whatever the site's default
        super().__init__(task_id=task_id, application=str(job), name=f"dac-{task_id}", **options)
        self.map_index_template = HEADLINE

    def submit(
        self,
        context: Context,
        folder: Location,
        places: list[Location],
        heavy: bool = False,
        ahead: Sequence[str] = (),
    ) -> None:
        """The job gets access to the stores of `places`. On one machine it also runs the stages `ahead`."""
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
        self._spark_binary = self._spark_binary or str(program.path)
        self.conf = conf | (self.conf or {})
        self.application_args = [str(folder), *(ahead if spark_conf.is_local(connection.host or "") else ())]
        try:
            # Not the operator's `env_vars`: for YARN and Kubernetes those go on the command line.
            with environment_with(variables | handed_over({place.root for place in places})):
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
            self.read = lineage.inputs_of(run, self.task_id) if lineage.is_wanted() else ()
            if claim_work_done_ahead(run, self.task_id):
                self.log.info(
                    "An earlier task's Spark job has run this stage. Clear this task to run it again."
                )
            else:
                self.work(context, run)
            _show(context, receipt := run.receipt(self.task_id) or {})
            self.written = receipt.get("artifacts", ())
            for warning in receipt.get("warnings", ()):
                self.log.warning("%s", warning)

    def work(self, context: Context, run: Run) -> None:
        is_large = _is_large(run)
        is_heavy = is_large and self.task_id == "validate" and bool(run.settings.suite)
        ahead = () if is_large else stages_ahead(run, self.task_id)
        self.submit(context, run.folder, run.locations(), is_heavy, ahead)


class Validate(SparkStage):
    operator_extra_links = (ReportLink(), HistoryLink())

    def __init__(self, **options: Any) -> None:
        # One at a time, so that runs whose windows overlap find each other's days validated.
        super().__init__(**{"max_active_tis_per_dag": 1} | options)

    def work(self, context: Context, run: Run) -> None:
        context["ti"].xcom_push("report", str(run.folder / REPORT))  # a refusal is written there too
        try:
            super().work(context, run)
        except DacError as error:
            drift = read_versioned(run.folder / DRIFT) or {}
            if drift.get("refusal") and drift["refusal"] in str(error):
                columns = dict.fromkeys(name for day in drift["days"] for name in day["faults"])
                context["headline"] = f"refused: {listing(list(columns), 3) or 'drift'}"[
                    :MOST_HEADLINE_CHARACTERS
                ]
            raise


class Publish(_Timed, lineage.Traced, BaseOperator):
    operator_extra_links = (ReportLink(), HistoryLink())

    def __init__(self, **options: Any) -> None:
        own = {"trigger_rule": "none_failed", "map_index_template": HEADLINE}
        super().__init__(**options | own | {"outlets": [*options.get("outlets", ()), MODELS]})

    def execute(self, context: Context) -> None:
        from dac_tasks.stages.publish import publish

        folder = _run_folder(context)
        with _reported(folder, self.task_id):
            run = Run.load(folder)
            self.read = lineage.inputs_of(run, self.task_id) if lineage.is_wanted() else ()
            summary = publish(run)
            for note in (*summary["notes"], *summary["warnings"]):
                self.log.warning("%s", note)
            _show(context, summary)
            self.log.info("%s Report: %s", summary["verdict"], summary["report"])
            if not summary["published"]:
                raise DacError(summary["verdict"])
            self.written = [
                summary["model"],
                *[run.output / "published" / "current.json"] * summary["current"],
            ]
            announce(context, run)


class ScoreDay(_SparkJob):
    def execute(self, context: Context) -> None:
        with _reported(), tempfile.TemporaryDirectory(prefix="dac-score-") as scratch:
            settings, _ = _with_day(_settings(context, "model", "keep", "scale", "reasons"), context)
            model, keep = context["params"]["model"], context["params"]["keep"] or ""
            check_allowed(map(Location.of, filter(None, [model])))
            request = {
                "settings": settings.to_json(),
                "model": model and absolute(model),
                "keep": [name.strip() for name in keep.split(",") if name.strip()],
                **{name: context["params"].get(name) for name in ("scale", "reasons")},
            }
            folder = Location.of(scratch)
            write_json(folder / "request.json", request)
            places = [*settings.inputs(), *map(Location.of, filter(None, (settings.output, model)))]
            self.submit(context, folder, [*places, *table_folders(settings.source())])
            _show(context, result := read_json(folder / "result.json"))
            self.read, self.written = (
                [*result["paths"], result["model"]],
                [Location.of(result["scores"]).parent],
            )
