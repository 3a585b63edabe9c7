"""The DAGs' params and schedule. Their defaults come from DAC_* variables in Airflow's environment."""

import datetime
import os
from collections.abc import Iterable
from typing import Any

from airflow.sdk import Asset, AssetOrTimeSchedule, CronDataIntervalTimetable, Param

from dac_tasks.settings import MOST_REASONS, REASONS_HELP, SCALE_HELP, SPECS, Spec, from_environment, specs_in

SCORING_SETTINGS = (
    *(
        "input",
        "output",
        "day",
        "day_column",
        "first_day",
        "settle_seconds",
        "done_marker",
        "day_timezone",
        "timeout_hours",
    ),
    *("separator", "header", "encoding", "decimal", "date_order", "max_bad_share"),
)
_JSON_TYPES = {int: "integer", float: "number", bool: "boolean", str: "string"}


def daily_schedule() -> Any:
    """By the clock, by an input asset, or by both if both are named."""
    cron, asset = os.environ.get("DAC_SCHEDULE"), os.environ.get("DAC_INPUT_ASSET")
    # With this timetable a run's logical date is the day that has ended, not the day on which it fires.
    zone = from_environment().get("day_timezone", "UTC")
    daily = None if cron == "none" else CronDataIntervalTimetable(cron or "0 0 * * *", timezone=zone)
    if not asset:
        return daily
    # A name only refers to its producer's asset, whose URI it need not know.
    assets = Asset(asset) if "://" in asset else Asset.ref(name=asset)
    return AssetOrTimeSchedule(timetable=daily, assets=assets) if cron and daily else assets


def task_defaults() -> dict[str, Any]:
    hours = from_environment().get("timeout_hours", SPECS["timeout_hours"].default)
    return {
        "retries": 1,
        "retry_delay": datetime.timedelta(seconds=15),
        "execution_timeout": time_limit(hours),
    }


def time_limit(hours: float) -> datetime.timedelta | None:
    return datetime.timedelta(hours=hours) if hours else None


def training_params() -> dict[str, Param]:
    return _params([*specs_in("pipeline"), *specs_in("model", "reading")])


def scoring_params() -> dict[str, Param]:
    texts = {
        "model": "A model file. Unset: the output folder's current model.",
        "keep": "Columns to copy beside the id columns, comma-separated.",
        "scale": SCALE_HELP,
    }
    own = {
        name: Param(None, text, type=["null", "string"], section="Scoring") for name, text in texts.items()
    }
    reasons = Param(0, REASONS_HELP, type="integer", minimum=0, maximum=MOST_REASONS, section="Scoring")
    return _params(SCORING_SETTINGS) | own | {"reasons": reasons}


def _params(names: Iterable[str]) -> dict[str, Param]:
    defaults = from_environment()
    return {name: _param(SPECS[name], defaults.get(name, SPECS[name].default)) for name in names}


def _param(spec: Spec, default: Any) -> Param:
    bounds = {"minimum": spec.minimum, "exclusiveMinimum": spec.above, "maximum": spec.maximum}
    schema: dict[str, Any] = {key: bound for key, bound in bounds.items() if bound is not None}
    text = f"{spec.help} Must be {spec.allowed}." if schema else spec.help
    kinds, choices = [_JSON_TYPES[spec.type]], list[Any](spec.choices)
    if spec.default is None:
        if spec.type is bool:  # with text as its first type the form shows a list: a switch cannot be unset
            kinds, choices = ["string", "boolean"], [True, False]
        kinds, choices = [*kinds, "null"], choices and [None, *choices]
    if choices:
        schema["enum"] = choices
    return Param(
        default, text, type=kinds if len(kinds) > 1 else kinds[0], section=spec.group.title(), **schema
    )
