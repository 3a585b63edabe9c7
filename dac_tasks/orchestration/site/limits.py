"""Where those who may trigger a run may make it read and write. Only Airflow's environment can set this."""

import os
from collections.abc import Iterable

from dac_tasks.errors import DacError
from dac_tasks.storage import Location

INPUTS, OUTPUTS = "DAC_ALLOWED_INPUTS", "DAC_ALLOWED_OUTPUTS"


def check_allowed(read: Iterable[Location] = (), written: Iterable[Location] = ()) -> None:
    """With neither variable set, anything goes."""
    if not _is_limited():
        return
    for places, variables, verb in ((read, (INPUTS, OUTPUTS), "read"), (written, (OUTPUTS,), "write")):
        listed = (text.strip() for name in variables for text in os.environ.get(name, "").split(","))
        folders = [_resolved(Location.of(text)) for text in listed if text]
        for place in places:
            real = _resolved(place)
            # The connection is part of the root: another one may have other rights, or another endpoint.
            if not any(
                real.root == folder.root and real.parts_below(folder) is not None for folder in folders
            ):
                raise DacError(
                    f"This Airflow does not let runs {verb} {place}. Choose a place under "
                    f"{', '.join(map(str, folders)) or 'an allowed one'}, or have it added to {variables[0]}."
                )


def check_tracking_allowed(uri: str | None) -> None:
    """A server of the trigger's choice would get the model, and this Airflow's MLflow login."""
    if uri and _is_limited() and uri != os.environ.get("DAC_MLFLOW_URI"):
        raise DacError(
            f"This Airflow does not let runs log to {uri}. Leave mlflow_uri as DAC_MLFLOW_URI sets it."
        )


def _is_limited() -> bool:
    return bool(os.environ.get(INPUTS) or os.environ.get(OUTPUTS))


def _resolved(place: Location) -> Location:
    return Location.of(os.path.realpath(place.absolute())) if place.is_local else place
