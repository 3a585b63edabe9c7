"""Which day an Airflow run is for."""

import datetime
import zoneinfo
from collections.abc import Mapping
from typing import Any

from dac_tasks.reading.finding.days import names_a_day, parse_day
from dac_tasks.reading.finding.inputs import input_days
from dac_tasks.settings import Settings

BY_THE_CLOCK, BY_AN_ASSET = ("scheduled", "backfill"), "asset_triggered"
# Caps on how long the form stays open: for its own date, and for a time of day that looks like a midnight.
STILL_NOW, STILL_THIS_TIME = datetime.timedelta(hours=1), datetime.timedelta(minutes=10)
EARLIEST_MIDNIGHT = datetime.time(10, 1)  # derived: on UTC's clock, of the zones east of it


def day_of(
    run: Any, settings: Settings, params: Mapping[str, Any], zone: str
) -> tuple[str | None, str | None]:
    """
    None is the newest day. With it, a note if the day was not plain. `params` are the DAG's, and `zone`
    is Airflow's default.
    """
    if settings.day:
        return settings.day, None
    if run.run_type == BY_AN_ASSET:
        return _of_events(run, settings)
    if run.logical_date is None:
        return None, None
    if run.run_type in BY_THE_CLOCK:
        clock = zoneinfo.ZoneInfo(params["day_timezone"] or "UTC")  # the schedule's, whatever the run says
        if run.data_interval_start != run.logical_date:  # a backfill has taken over a triggered run
            return str(run.logical_date.astimezone(clock).date()), None
        # The last whole day of the interval: the logical date if runs are daily, but not if they are weekly.
        return str(run.data_interval_end.astimezone(clock).date() - datetime.timedelta(1)), None
    dates = [found.date for found in input_days(settings).days if found.date]
    if not dates:
        return None, None
    moment = run.logical_date.astimezone(datetime.UTC)
    if moment.time() == datetime.time():  # what Airflow makes of a bare date
        return str(moment.date()), None
    day = str(moment.astimezone(zoneinfo.ZoneInfo(settings.day_timezone or "UTC")).date())
    # The form and TriggerDagRunOperator fill in the present moment, which names no day unless it has a file.
    if abs(run.run_after - moment) < STILL_NOW:
        return day if day in dates else dates[-1], None
    is_from_form = set(params) <= (run.conf or {}).keys()  # it alone sends every param
    return _picked(moment, run.run_after, zone) if is_from_form and not settings.day_timezone else (day, None)


def _picked(moment: datetime.datetime, now: datetime.datetime, zone: str) -> tuple[str, str]:
    """The form keeps the present time of day unless it is changed, and drops the browser's zone."""
    was_changed = (now - moment) % datetime.timedelta(1) > STILL_THIS_TIME
    if was_changed and not (moment.minute % 15 or moment.second):
        day, how = moment.date() + datetime.timedelta(moment.time() >= EARLIEST_MIDNIGHT), "as a midnight"
    else:
        # Airflow's zone, or else this machine's, which under `dac up` is the browser's too.
        local = moment.astimezone(None if zone.lower() in ("utc", "system") else zoneinfo.ZoneInfo(zone))
        day, how = local.date(), f"on the clock of {local.tzname()}"
    return str(day), (
        f"The logical date, {moment:%Y-%m-%d %H:%M} UTC, is read {how}, which gives {day}. "
        "If you meant another day, give the param `day`, or set day_timezone."
    )


def _of_events(run: Any, settings: Settings) -> tuple[str | None, str | None]:
    """Airflow makes one run of all the events that came while the last was being made."""
    days = {}
    for event in run.consumed_asset_events:
        key = event.partition_key if names_a_day(event.partition_key or "") else None
        if text := (event.extra or {}).get("day") or key:
            day = parse_day(str(text), settings.first_day)
            days[day.name] = day.ordinal or 0
    if not days:
        newest = input_days(settings).days[-1:]
        return next((day.name for day in newest if day.ordinal is not None), None), None
    *others, last = sorted(days, key=days.__getitem__)
    note = f"Events also named {', '.join(others)}, for which there is no run of their own."
    return last, note if others else None
