"""Folders named `name=value`, as Spark, Hive and pandas write a partitioned table."""

from urllib.parse import unquote

from dac_tasks.reading.finding.days import names_a_day
from dac_tasks.reading.finding.views import snapshot_of
from dac_tasks.storage import Location

_NULL = "__HIVE_DEFAULT_PARTITION__"


def folder_values(path: Location, *, days: bool = True) -> dict[str, str]:
    """The columns in a file's path. A null is empty. Without `days`, those that name a day are left out."""
    values = {}
    for folder in () if snapshot_of(path) else path.absolute().parent.parts:  # a table knows its own
        name, equals, value = folder.partition("=")
        if name and equals and (days or not names_a_day(folder)):
            values[unquote(name)] = "" if value == _NULL else unquote(value)
    return values
