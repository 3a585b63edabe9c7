"""The live files of one snapshot, whatever the table's format."""

import dataclasses
import functools
import posixpath
import zlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from dac_tasks.errors import DacError
from dac_tasks.reading.cells.columnar import DateStatistics
from dac_tasks.reading.finding.views import Snapshot, TableColumn, View
from dac_tasks.storage import Entry, Location
from dac_tasks.storage.roots import Root


class LiveFile(NamedTuple):
    view: View
    size: int
    bounds: Callable[[TableColumn], DateStatistics | None]  # as the table's own statistics have them
    vector: Callable[[], bytes] | None = None  # its deletion vector, which is decoded only if it is read

    def readable(self) -> View:
        """With its deletion vector."""
        if not (self.vector and self.view.deletes):
            return self.view
        return dataclasses.replace(self.view, deletes=self.view.deletes._replace(vector=self.vector()))

    def part(self) -> Entry:
        """Without times: a table never changes a file."""
        return Entry(self.readable(), False, self.size, 0, 0.0)


@dataclasses.dataclass(frozen=True)
class TableContents:
    snapshot: Snapshot
    columns: tuple[TableColumn, ...]
    files: list[LiveFile]  # in the order in which the table's library reads them

    @functools.cached_property
    def folders(self) -> list[Location]:
        """In each store, the one that holds all the files there."""
        paths: dict[Root, set[str]] = {}
        for view in (file.view for file in self.files):
            for place in (view, *(view.deletes.files if view.deletes else ())):
                paths.setdefault(place.root, set()).add(place.parent.path)
        return [Location(root, posixpath.commonpath(list(own))) for root, own in paths.items()]


def packed(is_deleted: np.ndarray) -> bytes:
    return zlib.compress(np.packbits(is_deleted).tobytes())


def located(uri: str, table: Location) -> Location:
    """A file that a table names, opened through the table's own connection."""
    place = Location.of(uri.replace("file:/", "file:///", 1) if _is_short_file_uri(uri) else uri)
    if place.is_local:
        return place.absolute()
    return Location(place.root._replace(connection=table.root.connection), place.path)


def _is_short_file_uri(uri: str) -> bool:
    """As Hadoop writes one."""
    return uri.startswith("file:/") and not uri.startswith("file://")


def refuse_features(snapshot: Snapshot, features: Iterable[str]) -> None:
    if named := sorted(set(features)):
        raise DacError(
            f"The {snapshot.format} table {snapshot.table} uses {', '.join(named)}, which DAC cannot read. "
            "Rewrite the table without that, or write its live rows as plain Parquet."
        )
