"""An Iceberg table's live files, through `pyiceberg`."""

import functools
import re
from typing import IO, Any, NoReturn

import numpy as np
import pyarrow as pa
from pyiceberg.catalog import load_catalog
from pyiceberg.catalog.noop import NoopCatalog
from pyiceberg.conversions import from_bytes
from pyiceberg.io import FileIO, InputFile
from pyiceberg.io.pyarrow import schema_to_pyarrow
from pyiceberg.manifest import DataFile, FileFormat
from pyiceberg.partitioning import PartitionSpec
from pyiceberg.serializers import FromInputFile
from pyiceberg.table import FileScanTask, StaticTable
from pyiceberg.table.deletion_vector import deletion_vectors_from_puffin_file
from pyiceberg.table.puffin import PuffinFile
from pyiceberg.transforms import DayTransform, HourTransform, IdentityTransform
from pyiceberg.types import NestedField

from dac_tasks.errors import DacError
from dac_tasks.reading.cells.columnar import DateStatistics
from dac_tasks.reading.finding.views import Deletes, Snapshot, TableColumn, View
from dac_tasks.reading.lakehouse.contents import LiveFile, TableContents, located, packed, refuse_features
from dac_tasks.reading.lakehouse.formats import ICEBERG_METADATA, naming_table_faults, no_rows
from dac_tasks.storage import Location
from dac_tasks.storage.roots import CATALOG

_PARTITION_SECONDS = {DayTransform: 86_400, HourTransform: 3_600}


class _TableFile(InputFile):
    def __init__(self, place: Location) -> None:
        super().__init__(str(place))
        self._place = place

    def __len__(self) -> int:
        return entry.size if (entry := self._place.entry()) else 0

    def exists(self) -> bool:
        return self._place.exists()

    def open(self, seekable: bool = True) -> IO[bytes]:
        return self._place.open(1 << 20)


class _TableFiles(FileIO):
    """Reads through DAC's storage, with its credentials. A table that has been copied names its old place."""

    def __init__(self, source: Location, written_at: str, lies_at: Location | None) -> None:
        super().__init__()
        self._source, self._written_at, self._lies_at = source, written_at.rstrip("/") + "/", lies_at

    def place_of(self, uri: str) -> Location:
        if self._lies_at and uri.startswith(self._written_at):
            return self._lies_at / uri.removeprefix(self._written_at)
        return located(uri, self._source)

    def new_input(self, location: str) -> InputFile:
        return _TableFile(self.place_of(location))

    def new_output(self, location: Any) -> NoReturn:
        raise PermissionError("DAC only reads tables.")

    delete = new_output


def newest_snapshot(source: Location) -> Snapshot:
    metadata = _opened(source)[0].metadata
    if (current := metadata.current_snapshot()) is None:
        raise no_rows(source)
    return Snapshot(
        "Iceberg", str(source), str(metadata.table_uuid), current.snapshot_id, metadata.current_schema_id
    )


def contents_of(snapshot: Snapshot) -> TableContents:
    table, files = _opened(Location.of(snapshot.table))
    schema = table.schemas().get(snapshot.schema_id or 0)
    if str(table.metadata.table_uuid) != snapshot.table_id:
        raise DacError(snapshot.gone("The table of that time"))
    if schema is None or table.snapshot_by_id(snapshot.version) is None:
        raise DacError(snapshot.gone("Its entry in the metadata"))
    try:
        tasks = list(table.scan(snapshot_id=snapshot.version).plan_files())
    except FileNotFoundError as error:
        raise DacError(snapshot.gone(error.filename)) from None
    except ValueError as error:
        refuse_features(snapshot, re.findall("equality deletes", str(error)))
        raise
    refuse_features(snapshot, (feature for task in tasks for feature in _foreign_features(task)))
    mapped = {one.field_id: tuple(one.names) for one in table.name_mapping() or ()}
    columns = tuple(_column(field, mapped.get(field.field_id, (field.name,))) for field in schema.fields)
    live, specs, fields = [], table.specs(), {field.field_id: field for field in schema.fields}
    for task in tasks:
        file, spec = task.file, specs[task.file.spec_id]
        place, partition = files.place_of(file.file_path), _partition(file, spec, columns)
        puffins = [files.place_of(one.file_path) for one in task.delete_files if _is_puffin(one)]
        view = View(place.root, place.path, None, None, snapshot, columns, partition, _deletes(task, files))
        vector = functools.partial(_vector, puffins, file) if puffins else None
        bounds = functools.partial(_bounds, file, spec, fields)
        live.append(LiveFile(view, file.file_size_in_bytes, bounds, vector))
    return TableContents(snapshot, columns, live)


def _opened(source: Location) -> tuple[StaticTable, _TableFiles]:
    if source.root.scheme == CATALOG:
        name = ".".join(source.parts[1:])
        file, lies_at = (
            located(load_catalog(source.root.bucket).load_table(name).metadata_location, source),
            None,
        )
    else:
        file = source.absolute() if ICEBERG_METADATA.fullmatch(source.name) else _newest_metadata(source)
        lies_at = file.parent.parent if file.parent.name == "metadata" else None
    metadata = FromInputFile.table_metadata(_TableFile(file))
    files = _TableFiles(source, metadata.location, lies_at)
    return StaticTable((source.name,), metadata, str(file), files, NoopCatalog("none")), files


def _newest_metadata(folder: Location) -> Location:
    """Writers number these files. Hadoop's `version-hint.text` may lag behind them."""
    numbered: dict[int, list[Location]] = {}
    for entry in (folder.absolute() / "metadata").children():
        if ICEBERG_METADATA.fullmatch(entry.name):
            number = re.match(r"v?(\d+)(\.|-[-\da-f]{36}\.)", entry.name)
            numbered.setdefault(int(number[1]) if number else -1, []).append(entry.location)
    newest = numbered[max(numbered)]
    # A failed commit leaves a second file of one number, and so does a table that is made again.
    if len(rivals := newest if len(newest) > 1 else numbered.get(0, [])) > 1:
        raise DacError(
            f"{folder} does not show which of its metadata files is current: {rivals[0].name} and "
            f"{rivals[1].name} have one number. Name the current file, or the table in its catalog, as in "
            f"{CATALOG}://CATALOG/NAMESPACE.TABLE."
        )
    return newest[0]


def _is_puffin(file: DataFile) -> bool:
    return file.file_format == FileFormat.PUFFIN


def _foreign_features(task: FileScanTask) -> list[str]:
    files = (task.file, *task.delete_files)
    found = ["Avro data files" for file in files if file.file_format == FileFormat.AVRO]
    return found + ["encryption" for file in files if file.key_metadata]


def _column(field: NestedField, stored_names: tuple[str, ...]) -> TableColumn:
    kind = schema_to_pyarrow(field.field_type, include_field_ids=False)
    return TableColumn(field.name, kind, stored_names, field.field_id, field.initial_default)


def _partition(file: DataFile, spec: PartitionSpec, columns: tuple[TableColumn, ...]) -> dict[str, Any]:
    names = {column.field_id: column.name for column in columns}
    return {
        names[field.source_id]: file.partition[at]
        for at, field in enumerate(spec.fields)
        if isinstance(field.transform, IdentityTransform) and field.source_id in names
    }


def _deletes(task: FileScanTask, files: _TableFiles) -> Deletes | None:
    own = sorted(task.delete_files, key=lambda file: file.file_path)
    listed = tuple(files.place_of(file.file_path) for file in own if not _is_puffin(file))
    return (
        Deletes(" ".join(file.file_path for file in own), b"", listed, task.file.file_path) if own else None
    )


def _vector(puffins: list[Location], file: DataFile) -> bytes:
    is_deleted = np.zeros(file.record_count, bool)
    for puffin in puffins:
        with naming_table_faults("Iceberg", puffin):
            for vector in deletion_vectors_from_puffin_file(PuffinFile(puffin.read_bytes())):
                if vector.referenced_data_file == file.file_path:
                    is_deleted[vector.to_vector().to_numpy().astype(np.int64)] = True
    return packed(is_deleted)


def _bounds(
    file: DataFile, spec: PartitionSpec, fields: dict[int, NestedField], column: TableColumn
) -> DateStatistics | None:
    """Of a table that keeps no statistics, those of the file's day or hour."""
    field = fields[column.field_id or 0]
    ends = [(own or {}).get(field.field_id) for own in (file.lower_bounds, file.upper_bounds)]
    if all(ends):
        values = pa.array([from_bytes(field.field_type, end) for end in ends], column.type)
        return DateStatistics(values, (file.null_value_counts or {}).get(field.field_id, 0))
    for at, own in enumerate(spec.fields):
        seconds = _PARTITION_SECONDS.get(type(own.transform))
        if seconds and own.source_id == field.field_id and file.partition[at] is not None:
            start = seconds * file.partition[at]
            zone = getattr(column.type, "tz", None)
            return DateStatistics(pa.array([start, start + seconds - 1], pa.timestamp("s", zone)), 0)
    return None
