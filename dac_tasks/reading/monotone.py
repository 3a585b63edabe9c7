"""The columns that `increasing` and `decreasing` name."""

from collections.abc import Sequence

from dac_tasks.description import DATE_PARTS, Description
from dac_tasks.errors import DacError
from dac_tasks.reading.names import find_columns, listing
from dac_tasks.settings import DIRECTIONS, Settings


def monotone_columns(
    description: Description, settings: Settings, source: str, classes: Sequence[str] = ()
) -> dict[str, str]:
    """Each one's direction. Refuses what a fit could not honour; `classes` are given once they are known."""
    names = list(description.kinds)
    found: dict[str, str] = {}
    for direction in DIRECTIONS:
        given = getattr(settings, direction)
        for name in find_columns(given, direction, names, source, width=len(description.fields)):
            _check_numeric(description, name, direction, source)
            if name in found and found[name] != direction:
                raise DacError(f"{name} is in both --increasing and --decreasing. Take it out of one.")
            found[name] = direction
    flags = " and ".join(f"--{direction}" for direction in dict.fromkeys(found.values()))
    if found and settings.preset == "paper":
        raise DacError(
            f"The paper preset uses no numeric column, so it cannot honour {flags}. "
            f"Use --preset scorecard, or leave out {flags}."
        )
    if found and len(classes) > 2:
        raise DacError(
            f"The label of {source} has more than two classes ({listing(classes, 5)}), so there is no one "
            f"score for {flags} to hold. Group the classes into two, or leave out {flags}."
        )
    return found


def _check_numeric(description: Description, name: str, direction: str, source: str) -> None:
    kind = description.kinds[name]
    if kind == "numeric":
        return
    remedy = f"Take it out of --{direction}"
    if kind in DATE_PARTS:
        parts = [part for part in description.named("numeric") if description.field_of(part) == name]
        remedy = f"Name one of its parts: {listing(parts)}"
    elif kind != "label" and name in description.fields:
        remedy += ", or name it in --numeric if it holds numbers"
    raise DacError(
        f"--{direction} names {name!r}, which in {source} is not numeric: its kind is {kind}. {remedy}."
    )
