"""The current model as an Airflow Asset."""

from airflow.sdk import Asset, AssetAlias, Context

from dac_tasks.artifacts import published
from dac_tasks.artifacts.runs import ANNOUNCED, Run, safe_name
from dac_tasks.artifacts.store import digest_of
from dac_tasks.orchestration import MODEL_ASSET
from dac_tasks.settings import from_environment
from dac_tasks.storage import Location

# A plain outlet fires whenever its task succeeds, which `publish` also does for a day that is not the newest.
MODELS = AssetAlias("dac_models")


def announce(context: Context, run: Run) -> None:
    """If this run has made its model current and has not said so yet, as a try that died would not have."""
    state, marker = published.state(run.output), run.folder / ANNOUNCED
    if (
        not state.cause.get("entry")
        or {"rollback", "edit"} & {*state.cause}
        or state.cause.get("run") != run.folder.name
    ):
        return
    if marker.exists() and marker.read_text() == state.cause["entry"]:
        return
    context["outlet_events"][MODELS].add(
        _asset_of(run.output), published.Publication.of(state.standing, run.output).event(run.output)
    )
    marker.write_text(state.cause["entry"])


def _asset_of(output: Location) -> Asset:
    """A trial into another folder than the DAG's own must not reach those who deploy the model."""
    own = from_environment().get("output")
    if own is None or output.parts_below(Location.of(own).absolute()) == ():
        return Asset(MODEL_ASSET)
    return Asset(f"{MODEL_ASSET}.{safe_name(output.name)}-{digest_of(str(output))[:8]}")
