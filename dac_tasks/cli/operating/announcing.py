"""Tells MLflow and Airflow that a command has changed the current model."""

from typing import Any
from urllib.parse import urlencode

from dac_tasks.cli.output import note
from dac_tasks.errors import DacError
from dac_tasks.storage import Location


def announce(output: Location, event: dict[str, Any]) -> None:
    """The Airflow is that of `dac up`. It knows the asset once a DAG waits for it or it has fired."""
    from dac_tasks.orchestration import MODEL_ASSET
    from dac_tasks.orchestration.embedded.server import Server
    from dac_tasks.stages.tracking import track_current

    for fault in track_current(output):
        note(fault)
    if not (server := Server.of(output)).is_up():
        note(f"No `dac up` is running, so DAGs that wait for the asset {MODEL_ASSET} have not been told.")
        return
    try:
        for asset in server.call(f"/assets?{urlencode({'name_pattern': MODEL_ASSET, 'only_active': False})}")[
            "assets"
        ]:
            if asset["name"] == MODEL_ASSET:
                server.call("/assets/events", {"asset_id": asset["id"], "extra": event})
    except DacError as error:
        raise DacError(f"The model is current, but the asset {MODEL_ASSET} has not fired. {error}") from None
