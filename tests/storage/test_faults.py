"""Passing faults are tried again, and are never taken for bad data."""

import gzip
import io
import random
from pathlib import Path

import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from faulty_proxy import FAULTS
from pipelines import table_lines
from stores import contents

from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.settings import Settings
from dac_tasks.storage import StoreUnavailable, in_parallel, opening
from dac_tasks.storage import faults as retrying


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(retrying, "FIRST_PAUSE_SECONDS", 0.001)


def test_every_kind_of_file_is_written_and_read_through_faults(bucket, faults, tmp_path):
    text = "".join(table_lines(20_000)).encode()
    (tmp_path / "t.csv").write_bytes(text)
    pq.write_table(pyarrow.csv.read_csv(tmp_path / "t.csv"), tmp_path / "t.parquet", row_group_size=3000)
    files = {"t.csv": text, "t.gz": gzip.compress(text), "t.parquet": (tmp_path / "t.parquet").read_bytes()}
    files["in parts"] = random.Random(0).randbytes(25_000_000)
    faults.share = 0.25
    for name, data in files.items():
        (bucket / name).write_bytes(data)
    assert contents(bucket) == files
    expected = read_labelled([tmp_path / "t.csv"], Settings()).rows.to_pydict()
    for name in ("t.csv", "t.gz", "t.parquet"):
        assert read_labelled([bucket / name], Settings()).rows.to_pydict() == expected
    assert set(faults.spoilt) == set(FAULTS)


def test_a_failed_upload_leaves_the_old_file(bucket, faults, monkeypatch):
    monkeypatch.setattr(retrying, "MOST_TRIES", 1)
    (bucket / "model").write_text("old")
    faults.before = lambda method, path: "503" if "partNumber=2" in path else None
    with pytest.raises(StoreUnavailable):
        (bucket / "model").write_bytes(bytes(25_000_000))
    assert faults.spoilt and (bucket / "model").read_text() == "old"


def test_a_file_replaced_while_it_is_read_is_read_whole(bucket, faults):
    def replace(method, path):
        if method == "GET":
            faults.before = lambda *_: None
            (bucket / "current.json").write_text("new, and longer")

    (bucket / "current.json").write_text("old")
    faults.before = replace
    assert (bucket / "current.json").read_text() == "new, and longer"


def test_a_listing_has_all_its_pages(bucket, minio, faults, monkeypatch):
    with monkeypatch.context() as direct:
        direct.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{minio}")
        in_parallel(lambda number: (bucket / f"day/part-{number}").write_text("x"), range(1001))
    faults.before = lambda *_: "cut midway" if len(faults.requests) == 2 else None
    assert len((bucket / "day").descendants()) == 1001 and len(faults.requests) == 3


@pytest.mark.parametrize("name", ["day.gz", "day.parquet"])
def test_a_store_that_goes_down_at_any_request_is_not_called_damaged_data(
    bucket, faults, monkeypatch, dac, tmp_path, name
):
    monkeypatch.setattr(retrying, "MOST_TRIES", 1)
    monkeypatch.setattr(opening, "S3_TRIES", 0)
    text = "".join(table_lines(20_000)).encode()
    with (bucket / "day.parquet").writing() as file:
        pq.write_table(pyarrow.csv.read_csv(io.BytesIO(text)), file, row_group_size=10_000)
    (bucket / "day.gz").write_bytes(gzip.compress(text))
    faults.requests.clear()
    read_labelled([bucket / name], Settings())
    for answered in range(len(faults.requests)):
        faults.requests.clear()
        faults.before = lambda *_, answered=answered: "503" if len(faults.requests) > answered else None
        result = dac("fit", bucket / name, "--model", tmp_path / "model.json")
        assert result.status == 1 and f"{name} could not be reached" in result.err, result.err


@pytest.mark.skipif(not Path("/proc/self/mem").exists(), reason="needs a file whose reading gives EIO")
def test_an_input_output_error_of_a_disk_is_a_passing_fault():
    with pytest.raises(StoreUnavailable, match="Input/output error"):
        read_labelled(["/proc/self/mem"], Settings())
