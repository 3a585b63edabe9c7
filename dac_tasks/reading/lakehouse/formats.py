"""Tells a lakehouse table from a folder of files, and opens it. It needs no Arrow until then."""

from __future__ import annotations

import functools
import importlib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import TYPE_CHECKING

from dac_tasks.errors import DacError, needs_extra
from dac_tasks.reading.finding.views import Snapshot
from dac_tasks.storage import Location, StoreRefused, StoreUnavailable
from dac_tasks.storage.access import without_secrets
from dac_tasks.storage.roots import CATALOG

if TYPE_CHECKING:
    from dac_tasks.reading.lakehouse.contents import TableContents

ICEBERG_METADATA = re.compile(r".*\.metadata\.json(\.gz)?")
_LOGS = {
    "_delta_log": "Delta",
    ".hoodie": "Hudi",
    ".hoodie_partition_metadata": "Hudi",
    "metadata": "Iceberg",
}
_LIBRARIES = {"Delta": "deltalake", "Iceberg": "pyiceberg"}


def table_format(source: Location) -> str | None:
    """Delta, Iceberg or None. A table that is both is read as Delta, which its writer keeps current."""
    if source.root.scheme == CATALOG or ICEBERG_METADATA.fullmatch(source.name):
        return "Iceberg"
    logs = []
    with suppress(OSError):  # reading it will say why
        logs = [source / name for name, own in _LOGS.items() if own in _LIBRARIES] * source.is_folder()
    return next((_LOGS[log.name] for log in logs if _is_log(log)), None)


def newest_contents(source: Location) -> TableContents | None:
    """None if the source is no table."""
    if (own := table_format(source)) is None:
        return None
    with _library(own, source) as library:
        snapshot = library.newest_snapshot(source)
    return contents_of(snapshot)


@functools.lru_cache(2)  # each day of a window asks
def contents_of(snapshot: Snapshot) -> TableContents:
    with _library(snapshot.format, Location.of(snapshot.table)) as library:
        return library.contents_of(snapshot)


def table_folders(source: Location) -> Iterator[Location]:
    """Where a table's files lie, which may be anywhere. It is opened only if they are asked for."""
    if contents := newest_contents(source):
        yield from contents.folders


def no_rows(source: Location) -> DacError:
    return DacError(f"The table {source} holds no rows. Write some, or name another input.")


@contextmanager
def _library(own: str, source: Location) -> Iterator[ModuleType]:
    with needs_extra(own.lower(), _LIBRARIES[own], f"{source} is a table of {own}, and to read it"):
        module = importlib.import_module(f"dac_tasks.reading.lakehouse.{own.lower()}")
    with naming_table_faults(own, source):
        yield module


@contextmanager
def naming_table_faults(own: str, source: Location) -> Iterator[None]:
    try:
        yield
    except (DacError, StoreUnavailable):
        raise
    except Exception as error:  # the libraries, and the catalogs behind them, have no common class
        said = " ".join(without_secrets(re.sub(r"\x1b\[\d*m", "", str(error)), source.root).split())
        raise DacError(
            f"The {own} table {source} cannot be read: {said or type(error).__name__}. "
            "Check its name and the access to it, or write its live rows as plain Parquet."
        ) from None


def refuse_part_of_table(folder: Location) -> None:
    above = [folder.absolute()]
    while re.fullmatch(r".+=.*|[-\d]+|data", above[-1].name) and above[-1].parent != above[-1]:
        above.append(above[-1].parent)
    refuse_logs(one / name for one in above for name in _LOGS)


def refuse_logs(places: Iterable[Location]) -> None:
    for log in (place for place in places if place.name in _LOGS and _is_log(place)):
        own = _LOGS[log.name]
        article = {"metadata": "an", ".hoodie_partition_metadata": "part of a"}.get(log.name, "a")
        remedy = "Name that folder alone as the input."
        if own not in _LIBRARIES:
            remedy = "DAC does not read Hudi. Write its live rows as plain Parquet, and name that folder."
        raise DacError(
            f"{log.parent} is {article} {own} table, whose files also hold "
            f"deleted and replaced rows. {remedy}"
        )


def _is_log(log: Location) -> bool:
    with suppress(OSError, StoreRefused):  # what lies above the input may be closed to us
        if log.name != "metadata":
            return log.exists()
        return any(ICEBERG_METADATA.fullmatch(entry.name) for entry in log.children())
    return False
