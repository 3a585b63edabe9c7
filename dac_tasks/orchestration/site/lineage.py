"""What a task has read and written, for the OpenLineage provider. Nothing here needs it to be installed."""

from collections.abc import Iterable
from typing import Any

from dac_tasks.artifacts.runs import Run
from dac_tasks.storage import Location, Named


def is_wanted() -> bool:
    try:
        from airflow.providers.openlineage.conf import is_disabled
    except ImportError:
        return False
    return not is_disabled()


def inputs_of(run: Run, stage: str) -> list[Named]:
    if stage == "validate":
        return [path for day in run.days for path in day.paths]
    before = run.stages[run.stages.index(stage) - 1]
    read = {"weigh": ["folds"], "evaluate": [before, "validate"], "publish": [before, run.model_stage]}
    run = run.remembering()
    return [artifact.slot for earlier in read.get(stage, [before]) for artifact in run.artifacts(earlier)]


class Traced:
    """The provider asks when the task has ended, from a process that may no longer reach the store."""

    read: Iterable[Named] = ()
    written: Iterable[Named] = ()

    def get_openlineage_facets_on_complete(self, task_instance: Any) -> Any:
        from airflow.providers.openlineage.extractors import OperatorLineage
        from openlineage.client.event_v2 import InputDataset, OutputDataset

        return OperatorLineage(
            inputs=[InputDataset(*dataset_name(place)) for place in self.read],
            outputs=[OutputDataset(*dataset_name(place)) for place in self.written],
        )


def dataset_name(named: Named) -> tuple[str, str]:
    """Its namespace and name, by OpenLineage's conventions. A connection's id is no part of them."""
    place = Location.of(named)
    if place.is_local:
        return "file", place.path
    return str(
        place.root._replace(connection="")
    ), place.path if place.root.scheme == "hdfs" else place.path.lstrip("/") or "/"
