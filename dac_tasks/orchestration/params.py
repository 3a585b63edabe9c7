"""The DAGs' params and schedule. Their defaults come from DAC_* variables in Airflow's environment."""

import os
from collections.abc import Iterable
from typing import Any

from airflow.sdk import CronDataIntervalTimetable, Param

from dac_tasks.settings import SPECS, Spec, from_environment, specs_in

SCORING_SETTINGS = (
    *("input", "output", "day", "first_day", "settle_seconds"),
    *("separator", "header", "encoding", "max_bad_share"),
)
_JSON_TYPES = {int: "integer", float: "number", bool: "boolean", str: "string"}


def daily_schedule() -> CronDataIntervalTimetable | None:
    """With this timetable a run's logical date is the day that has ended, not the day on which it fires."""
    cron = os.environ.get("DAC_SCHEDULE") or "0 0 * * *"
    return None if cron == "none" else CronDataIntervalTimetable(cron, timezone="UTC")


def training_params() -> dict[str, Param]:
    return _params([*specs_in("pipeline"), *specs_in("model", "reading")])


def scoring_params() -> dict[str, Param]:
    texts = {
        "model": "A model file. Unset: the output folder's current model.",
        "keep": "Columns to copy beside the id columns, comma-separated.",
    }
    own = {
        name: Param(None, text, type=["null", "string"], section="Scoring") for name, text in texts.items()
    }
    return _params(SCORING_SETTINGS) | own


def _params(names: Iterable[str]) -> dict[str, Param]:
    defaults = from_environment()
    return {name: _param(SPECS[name], defaults.get(name, SPECS[name].default)) for name in names}


def _param(spec: Spec, default: Any) -> Param:
    bounds = {"minimum": spec.minimum, "exclusiveMinimum": spec.above, "maximum": spec.maximum}
    schema: dict[str, Any] = {key: bound for key, bound in bounds.items() if bound is not None}
    text = f"{spec.help} Must be {spec.allowed}." if schema else spec.help
    kind, unset = _JSON_TYPES[spec.type], [None] if spec.default is None else []
    if spec.type is bool and unset:
        schema["enum"] = [None, True, False]  # a switch could not be left unset
    elif spec.choices:
        schema["enum"] = [*unset, *spec.choices]
    return Param(default, text, type=[kind, "null"] if unset else kind, section=spec.group.title(), **schema)
