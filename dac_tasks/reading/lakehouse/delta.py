"""A Delta table's live files, through `deltalake`."""

import functools
import json
from typing import Any
from urllib.parse import quote, unquote

import pyarrow as pa
from deltalake import DeltaTable
from deltalake.exceptions import DeltaError

from dac_tasks.errors import DacError
from dac_tasks.reading.cells.columnar import DateStatistics
from dac_tasks.reading.finding.views import Deletes, Snapshot, TableColumn, View
from dac_tasks.reading.lakehouse.contents import LiveFile, TableContents, located, packed, refuse_features
from dac_tasks.reading.lakehouse.formats import naming_table_faults
from dac_tasks.storage import Location
from dac_tasks.storage.access import GOOGLE_KEY, access_to

_READER_FEATURES = {
    *("columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"),
    *("typeWidening", "typeWidening-preview", "variantType", "variantType-preview"),
}
# The library's names for a store's variables, where they differ.
_OPTIONS = {
    "AWS_ROLE_ARN": "AWS_IAM_ROLE_ARN",
    "AWS_ROLE_SESSION_NAME": "AWS_IAM_ROLE_SESSION_NAME",
    GOOGLE_KEY: "GOOGLE_SERVICE_ACCOUNT_KEY",
    "AZURE_STORAGE_ACCOUNT": "AZURE_STORAGE_ACCOUNT_NAME",
    "AZURE_STORAGE_KEY": "AZURE_STORAGE_ACCOUNT_KEY",
    "AZURE_STORAGE_SERVICE_ENDPOINT": "AZURE_STORAGE_ENDPOINT",
}


def newest_snapshot(source: Location) -> Snapshot:
    table = _opened(source)
    return Snapshot("Delta", str(source), str(table.metadata().id), table.version())


def contents_of(snapshot: Snapshot) -> TableContents:
    source = Location.of(snapshot.table)
    try:
        table = _opened(source, snapshot.version)
    except DeltaError:
        _opened(source)  # which says so if the fault is not this version's
        raise DacError(snapshot.gone("Its entry in the log")) from None
    if str(table.metadata().id) != snapshot.table_id:
        raise DacError(snapshot.gone("The table of that time"))
    refuse_features(snapshot, set(table.protocol().reader_features or ()) - _READER_FEATURES)
    mapping = table.metadata().configuration.get("delta.columnMapping.mode", "none").lower()
    columns = tuple(_column(field, mapping) for field in pa.schema(table.schema().to_arrow()))
    actions = pa.table(table.get_add_actions()).combine_chunks()

    @functools.cache
    def vectors() -> dict[str, bytes]:
        """By their files' paths in the log. The library gives only all of them."""
        top = unquote(table.table_uri).rstrip("/") + "/"
        return {
            unquote(uri.as_py()).removeprefix(top): packed(~kept.values.to_numpy(zero_copy_only=False))
            for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors())
            for uri, kept in zip(batch["filepath"], batch["selection_vector"], strict=True)
        }

    def vector_of(path: str) -> bytes:
        with naming_table_faults("Delta", source):
            return vectors()[path]

    files = []
    wanted = ("path", "size_bytes", "partition", "deletion_vector")
    for at, action in enumerate(actions.select([n for n in wanted if n in actions.column_names]).to_pylist()):
        path, vector = unquote(action["path"]), action.get("deletion_vector")
        place = located(path, source) if ":/" in action["path"] else source.absolute() / path
        deletes = Deletes(json.dumps(vector)) if vector else None
        view = View(
            place.root, place.path, None, None, snapshot, columns, action.get("partition") or {}, deletes
        )
        bounds = functools.partial(_bounds, actions, at)
        files.append(
            LiveFile(view, action["size_bytes"], bounds, vector and functools.partial(vector_of, path))
        )
    return TableContents(snapshot, columns, files)


def _opened(source: Location, version: int | None = None) -> DeltaTable:
    if source.is_local:
        return DeltaTable(f"file://{quote(source.absolute().path)}", version)
    options = {_OPTIONS.get(name, name): value for name, value in access_to(source.root).items()}
    if any(value.startswith("http://") for value in options.values()):
        options["allow_http"] = "true"
    return DeltaTable(f"{source.root._replace(connection='')}{quote(source.path)}", version, options)


def _column(field: pa.Field, mapping: str) -> TableColumn:
    notes = field.metadata if mapping != "none" else {}
    stored = notes.get(b"delta.columnMapping.physicalName", field.name.encode()).decode()
    field_id = int(notes[b"delta.columnMapping.id"]) if mapping == "id" else None
    return TableColumn(field.name, field.type, (stored,), field_id)


def _bounds(actions: pa.Table, at: int, column: TableColumn) -> DateStatistics | None:
    def figure(name: str) -> Any:
        if name not in actions.column_names or actions[name].type.get_field_index(stored) < 0:
            return None
        return actions[name][at].is_valid and actions[name][at][stored].as_py()

    (stored,) = column.stored_names
    low, high = figure("min"), figure("max")
    return (
        DateStatistics(pa.array([low, high], column.type), figure("null_count") or 0)
        if low and high
        else None
    )
