"""A fit from a model reads that model's columns as it does, unless a setting says otherwise."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

from dac_tasks.description import DATE_PARTS, ROLES, Description, Kind
from dac_tasks.settings import Settings


def reading_settings(settings: Settings, earlier: Description | None) -> Settings:
    if earlier is None:
        return settings
    missing = None if earlier.missing is None else ",".join(earlier.missing)
    own: dict[str, Any] = {"timezone": earlier.timezone, "missing": missing}
    return dataclasses.replace(
        settings, **{name: value for name, value in own.items() if getattr(settings, name) is None}
    )


def earlier_kinds(
    earlier: Description | None, names: Collection[str], declared: Mapping[str, Kind]
) -> dict[str, Kind]:
    """As settings would declare them. A role that another column now has leaves its old one ignored."""
    kinds: dict[str, Kind] = {}
    taken = {ROLES.get(kind, kind) for kind in declared.values()}
    for name, kind in earlier.fields.items() if earlier else ():
        if name in names and name not in declared:
            is_replaced = kind in ("label", *ROLES) and ROLES.get(kind, kind) in taken
            kinds[name] = "ignored" if is_replaced else "date" if kind in DATE_PARTS else kind
    return kinds


def with_readings(
    found: Description, earlier: Description | None, inherited: Collection[str], settings: Settings
) -> Description:
    """The `inherited` fields keep their order of dates, their unit and their doubts."""
    if earlier is None:
        return found

    def of_inherited(key: str) -> dict[str, Any]:
        return {name: value for name, value in getattr(earlier, key).items() if name in inherited}

    dates = {name: kind for name, kind in of_inherited("fields").items() if kind in DATE_PARTS}
    keys = ["units", "last_years", "guesses", *["date_orders"] * (settings.date_order is None)]
    readings: dict[str, Any] = {key: getattr(found, key) | of_inherited(key) for key in keys}
    return dataclasses.replace(found, fields=found.fields | dates, **readings)
