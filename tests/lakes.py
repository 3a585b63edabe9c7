"""Tables that the real libraries write, of synthetic orders."""

import datetime
import json
import struct
import uuid
import zlib

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable, write_deltalake
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat
from pyiceberg.typedef import Record
from pyiceberg.types import LongType, StringType
from pyroaring import BitMap
from stores import KEY, REGION, SECRET

FIRST_DAY = datetime.date(2026, 3, 1)
PAPER = ("--preset", "paper", "--bags", 3)


def orders(rows, first=0, days=range(3)):
    """Red and round together mostly mean yes."""
    random = np.random.default_rng(first)
    colour = random.choice(["red", "green", "b/l%ue =1"], rows)
    shape = random.choice(["round", "flat", "long"], rows)
    chance = np.where((colour == "red") & (shape == "round"), 0.8, 0.1)
    return pa.table(
        {
            "id": np.arange(first, first + rows),
            "day": [FIRST_DAY + datetime.timedelta(int(at)) for at in random.choice(days, rows)],
            "colour": colour,
            "shape": shape,
            "size": pa.array(random.integers(0, 100, rows), pa.int32()),
            "label": np.where(random.random(rows) < chance, "yes", "no"),
        }
    )


def with_channel(rows):
    return rows.append_column("channel", pa.array(["web", "shop"] * (len(rows) // 2)))


def used_delta_table(uri, options=None):
    """Appended to, deleted from, updated, compacted and given a column."""
    for first in (0, 400):
        write_deltalake(
            uri, orders(400, first), mode="append", partition_by="colour", storage_options=options
        )
    table = DeltaTable(uri, storage_options=options)
    table.delete("size < 10")
    table.update({"shape": "'oval'"}, predicate="size > 90")
    write_deltalake(table, orders(100, 2000), mode="append")
    assert table.optimize.compact()["numFilesRemoved"] > 3
    write_deltalake(table, with_channel(orders(400, 800)), mode="append", schema_mode="merge")
    return DeltaTable(uri, storage_options=options)


def live_rows(table):
    """Of a Delta table, in the order of its files."""
    return table.to_pyarrow_dataset().to_table()


def catalog_in(folder, warehouse=None, endpoint=None):
    s3 = {"endpoint": endpoint, "access-key-id": KEY, "secret-access-key": SECRET, "region": REGION}
    access = {f"s3.{name}": value for name, value in s3.items() if endpoint}
    catalog = SqlCatalog(
        "lake", uri=f"sqlite:///{folder}/catalog.db", warehouse=warehouse or f"file://{folder}", **access
    )
    catalog.create_namespace("shop")
    return catalog


def used_iceberg_table(catalog):
    """Appended to, deleted from and rewritten; with a column renamed, widened, dropped, and added again."""
    table = catalog.create_table("shop.orders", with_channel(orders(2)).schema)
    table.append(with_channel(orders(400)))
    table.overwrite(table.scan().to_arrow())
    with table.update_spec() as spec:
        spec.add_identity("colour")
    table.append(with_channel(orders(400, 400)))
    table.delete("size < 10")
    with table.update_schema() as schema:
        schema.rename_column("shape", "form").delete_column("channel").update_column("size", LongType())
    with table.update_schema() as schema:
        schema.add_column("channel", StringType())
    names = ["id", "day", "colour", "form", "size", "label", "channel"]
    table.append(with_channel(orders(400, 800)).rename_columns(names))
    return table


def commit_to_delta(folder, *actions):
    """What Spark writes and `deltalake` cannot, as the Delta protocol lays it down."""
    version = DeltaTable(folder).version() + 1
    (folder / "_delta_log" / f"{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def logged(folder, kind, every=False):
    """The newest action of this kind, or every one."""
    lines = [
        line for log in sorted(folder.glob("_delta_log/*.json")) for line in log.read_text().splitlines()
    ]
    found = [action[kind] for action in map(json.loads, lines) if kind in action]
    return found if every else found[-1]


def deletion_vector(positions):
    """Framed by its size and checksum, as both formats store one."""
    data = struct.pack("<IQI", 1681511377, 1, 0) + BitMap(positions).serialize()
    return struct.pack(">I", len(data)) + data + struct.pack(">I", zlib.crc32(data))


def mark_deleted_in_delta(folder, positions, added=None):
    added, vector, file = (
        added or logged(folder, "add"),
        deletion_vector(positions),
        folder / f"{uuid.uuid4()}.bin",
    )
    file.write_bytes(b"\x01" + vector)
    descriptor = {"storageType": "p", "pathOrInlineDv": file.as_uri(), "offset": 1}
    descriptor |= {"sizeInBytes": len(vector) - 8, "cardinality": len(positions)}
    removed = {"path": added["path"], "dataChange": True, "deletionTimestamp": 1}
    commit_to_delta(folder, {"remove": removed}, {"add": added | {"deletionVector": descriptor}})


def mark_deleted_in_iceberg(table, folder, positions, how="positions"):
    """`pyiceberg` reads delete files and writes none, so this one is written as the specification says."""
    target, path = next(iter(table.scan().plan_files())).file.file_path, folder / uuid.uuid4().hex
    if how == "vector":
        vector = deletion_vector(positions)
        blob = {"type": "deletion-vector-v1", "fields": [], "snapshot-id": -1, "sequence-number": -1}
        blob |= {"offset": 4, "length": len(vector), "properties": {"referenced-data-file": target}}
        footer = json.dumps({"blobs": [blob]}).encode()
        path.write_bytes(b"PFA1" + vector + b"PFA1" + footer + struct.pack("<II", len(footer), 0) + b"PFA1")
    else:
        pq.write_table(pa.table({"file_path": [target] * len(positions), "pos": positions}), path)
    file = DataFile.from_args(
        content=DataFileContent.EQUALITY_DELETES if how == "equality" else DataFileContent.POSITION_DELETES,
        file_path=path.as_uri(),
        file_format=FileFormat.PUFFIN if how == "vector" else FileFormat.PARQUET,
        partition=Record(),
        record_count=len(positions),
        file_size_in_bytes=path.stat().st_size,
    )
    file.spec_id = 0
    with table.transaction() as transaction, transaction.update_snapshot().fast_append() as snapshot:
        snapshot.append_data_file(file)


def fitted(dac, source, folder, *flags):
    result = dac("fit", source, "--model", folder / "model.json", *PAPER, *flags)
    assert result.status == 0, result.err
    return (folder / "model.json").read_bytes()


def as_parquet(rows, folder):
    pq.write_table(rows, folder / "live.parquet")
    return folder / "live.parquet"
