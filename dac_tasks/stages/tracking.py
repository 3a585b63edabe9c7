"""Tells an MLflow tracking server of runs and of the current model. The output folder stays the record."""

import re
import time
from collections.abc import Callable
from typing import Any

from dac_tasks.artifacts import published
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.runs import REPORT, SUMMARY, Run
from dac_tasks.artifacts.store import digest_of
from dac_tasks.settings import Settings
from dac_tasks.storage import Location

ALIAS = "current"
FIGURES = (
    "auroc",
    "log_loss",
    "vote_auroc",
    "rules",
    "conditions",
    "values",
    "rows",
    "training_rows",
    "quarantined",
)
_RUN_TAG, _MODEL_TAG = "dac.run", "dac.model"  # digests, so that a query holds no user's text
MOST_PARAM_CHARACTERS = 500  # a cap: MLflow limits a param's length


def track_run(run: Run, summary: dict[str, Any]) -> list[str]:
    """A note if the server could not be told. Telling it again adds nothing twice."""

    def tell(tracker: _Tracker) -> None:
        tracker.log_run(run, summary)
        tracker.move_alias(run.output)

    return _told(run.settings, tell, "this run", "clear the task publish, or use `dac rerun publish`")


def track_current(output: Location) -> list[str]:
    """After a rollback or an edit, with the settings of the current model's run."""
    run = (standing := published.current(output)) and standing.run(output)
    remedy = "the next run moves the alias"
    return (
        _told(run.settings, lambda tracker: tracker.move_alias(output), "the change", remedy) if run else []
    )


def _told(settings: Settings, tell: Callable[["_Tracker"], None], what: str, remedy: str) -> list[str]:
    if not settings.mlflow_uri:
        return []
    try:
        tell(_Tracker(settings.mlflow_uri, settings.mlflow_model))
    except Exception as error:  # whatever is wrong there must not undo the publication
        said = re.sub(r"\s+", " ", str(error))[:400]
        return [
            f"MLflow at {settings.mlflow_uri} was not told of {what}: {said} Once that is mended, {remedy}."
        ]
    return []


class _Tracker:
    def __init__(self, uri: str, name: str) -> None:
        from dac_tasks.export.mlflow_model import imported_mlflow

        self._mlflow, self._name = imported_mlflow(), name
        self._client = self._mlflow.MlflowClient(uri)
        known = self._client.get_experiment_by_name(name)
        self._experiment = known.experiment_id if known else self._client.create_experiment(name)

    def log_run(self, run: Run, summary: dict[str, Any]) -> None:
        entities, model = self._mlflow.entities, Location.of(summary["model"])
        tags = {"dac.day": run.day.name, "dac.verdict": summary["verdict"], "dac.output": str(run.output)}
        tags |= {"dac.snapshot": str(run.snapshot)} if run.snapshot else {}
        run_id = self._run_id(digest_of([str(run.folder), run.planned]), run.day.name)
        figures = {name: summary.get(name) for name in FIGURES}
        figures |= dict(zip(("auroc_low", "auroc_high"), summary["auroc_interval"], strict=True))
        figures["forward_auroc"] = (summary["previous"] or {}).get("auroc")
        now, settings = int(time.time() * 1000), run.settings.to_json()
        self._client.log_batch(
            run_id,
            [entities.Metric(name, own, now, 0) for name, own in figures.items() if own is not None],
            [
                entities.Param(name, str(own)[:MOST_PARAM_CHARACTERS])
                for name, own in settings.items()
                if own is not None
            ],
            [entities.RunTag(name, text) for name, text in tags.items()],
        )
        for name in (REPORT, SUMMARY):
            self._client.log_text(run_id, (run.folder / name).read_text(), name)
        self._log_model(run_id, model)
        if summary["published"] and not self._version_of(model):
            self._register(run_id, model)
        self._client.set_terminated(run_id)

    def move_alias(self, output: Location) -> None:
        """An edited model, or one that was published while the server was down, gets a run of its own."""
        if (standing := published.current(output)) is None:
            return
        if not (version := self._version_of(standing.model)):
            run_id = self._run_id(digest_of(str(standing.model)), standing.day.name)
            self._client.log_metric(run_id, "auroc", standing.auroc)
            self._log_model(run_id, standing.model)
            version = self._register(run_id, standing.model)
            self._client.set_terminated(run_id)
        self._client.set_registered_model_alias(self._name, ALIAS, version)

    def _run_id(self, key: str, name: str) -> str:
        found = self._client.search_runs([self._experiment], f"tags.`{_RUN_TAG}` = '{key}'")
        run = (
            found[0]
            if found
            else self._client.create_run(self._experiment, tags={_RUN_TAG: key}, run_name=name)
        )
        return run.info.run_id

    def _log_model(self, run_id: str, model: Location) -> None:
        from dac_tasks.export.mlflow_model import mlflow_folder

        with mlflow_folder(load_model(model)) as folder:
            self._client.log_artifacts(run_id, str(folder), "model")

    def _version_of(self, model: Location) -> str | None:
        found = self._client.search_model_versions(f"tags.`{_MODEL_TAG}` = '{digest_of(str(model))}'")
        return next((one.version for one in found if one.name == self._name), None)

    def _register(self, run_id: str, model: Location) -> str:
        try:
            self._client.create_registered_model(self._name)
        except self._mlflow.MlflowException as error:
            if error.error_code != "RESOURCE_ALREADY_EXISTS":
                raise
        source, tags = (
            f"{self._client.get_run(run_id).info.artifact_uri}/model",
            {_MODEL_TAG: digest_of(str(model))},
        )
        return self._client.create_model_version(
            self._name, source, run_id, tags, description=str(model)
        ).version
