"""Where the real services differ from MinIO and the emulators, and Airflow's connections to them."""

import io
import json
import os
import sys
import time
import traceback

import pyarrow.csv
import pyarrow.parquet as pq
import pytest
import stand_ins
from pipelines import planned, table_lines
from stand_ins import answering
from stores import serving, use_s3
from watching import free_port

from dac_tasks.errors import DacError
from dac_tasks.reading.finding import days
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.settings import Settings
from dac_tasks.storage import Location, StoreRefused, StoreUnavailable, location, opening
from dac_tasks.storage import faults as retrying
from dac_tasks.storage.access import access_to, handed_over

TEXT = "".join(table_lines(3000)).encode()


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(retrying, "FIRST_PAUSE_SECONDS", 0.001)


def test_google_is_never_asked_for_an_empty_range(monkeypatch, tmp_path):
    pq.write_table(pyarrow.csv.read_csv(io.BytesIO(TEXT)), tmp_path / "t.parquet", row_group_size=1000)
    (tmp_path / "t.csv").write_bytes(TEXT)
    (tmp_path / "none").touch()
    with serving([sys.executable, stand_ins.__file__, str(port := free_port())], port, tmp_path):
        monkeypatch.setenv("STORAGE_EMULATOR_HOST", f"http://127.0.0.1:{port}")
        for name in ("t.parquet", "t.csv"):
            assert read_labelled([f"gs://logs/{name}"], Settings()).rows.num_rows == 3000
        assert Location.of("gs://logs/none").read_bytes() == b""


def test_hdfs_gets_as_far_as_its_client(monkeypatch, tmp_path):
    monkeypatch.setenv("HADOOP_USER_NAME", "etl")
    for name in ("HADOOP_HOME", "ARROW_LIBHDFS_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    with pytest.raises(StoreRefused, match="Hadoop's client is not there.*Unable to load lib"):
        Location.of(f"hdfs://127.0.0.1:{free_port()}/days").exists()


@pytest.mark.parametrize("token", ["?sv=2024-11-04&sp=rl&sig=a%2Fnonce%3D", "sig=a/nonce=&sv=2024-11-04"])
def test_no_fault_shows_a_signature(token, monkeypatch):
    monkeypatch.setattr(retrying, "MOST_TRIES", 1)
    with answering(lambda request: (403, {"x-ms-error-code": "AuthenticationFailed"}, b"")) as (
        url,
        requests,
    ):
        settings = f"AccountName=shop;BlobEndpoint={url}/shop;SharedAccessSignature={token}"
        monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", settings)
        with pytest.raises((StoreRefused, StoreUnavailable)) as caught:
            Location.of("abfss://logs/days/a.csv").read_bytes()
    assert "nonce" in requests[0].path and caught.value.__context__ is None
    assert "nonce" not in "".join(traceback.format_exception(caught.value)).replace(token, "")


def test_one_denial_passes_and_an_expired_token_is_named(monkeypatch):
    """S3 answers a HEAD with no body, and an expired token with 400."""
    statuses = [403, 200]
    with answering(lambda _: (statuses.pop(0) if statuses else 400, {}, b"")) as (url, requests):
        use_s3(monkeypatch, url.rpartition(":")[2])
        assert Location.of("s3://logs/a.csv").exists()
        with pytest.raises(StoreRefused, match="its token has expired"):
            Location.of("s3://logs/a.csv").exists()
    assert len(requests) == 3


def test_the_checksum_setting_reaches_a_process_that_has_only_what_is_handed_over(monkeypatch):
    def upload_headers(name):
        with answering(lambda _: (403, {}, b"")) as (url, requests), monkeypatch.context() as driver:
            use_s3(driver, url.rpartition(":")[2])
            driver.setenv("AWS_REQUEST_CHECKSUM_CALCULATION", name)
            sent = handed_over([Location.of("s3://logs").root])
            driver.delenv("AWS_REQUEST_CHECKSUM_CALCULATION")
            driver.setenv(*next(iter(sent.items())))
            with pytest.raises((StoreRefused, StoreUnavailable)):
                Location.of("s3://logs/a").write_text("text")
        return str(requests[0].headers).lower()

    monkeypatch.setattr(retrying, "MOST_TRIES", 1)
    monkeypatch.setattr(opening, "S3_TRIES", 0)
    assert "checksum" in upload_headers("when_supported")
    assert "checksum" not in upload_headers("when_required")
    assert "AWS_REQUEST_CHECKSUM_CALCULATION" not in os.environ


@pytest.fixture
def connected(monkeypatch):
    def access(scheme, **connection):
        monkeypatch.setenv("AWS_CONFIG_FILE", os.devnull)
        monkeypatch.setenv("AIRFLOW_CONN_TEAM", json.dumps(connection))
        return access_to(Location.of(f"{scheme}://team@logs").root)

    return access


@pytest.mark.parametrize(
    ("scheme", "connection", "options"),
    [
        ("s3", {"extra": {"service_config": {"s3": {"endpoint_url": "http://127.0.0.1:1"}}}},
         {"endpoint_override": "http://127.0.0.1:1"}),
        ("s3", {"extra": {"role_arn": "arn", "region_name": "r", "assume_role_kwargs": {"ExternalId": "e"}}},
         {"role_arn": "arn", "external_id": "e"}),
        ("s3", {"extra": {"region_name": "r", "verify": __file__}}, {"tls_ca_file_path": __file__}),
        ("gs", {"extra": {"impersonation_chain": ["etl@example.invalid"]}},
         {"target_service_account": "etl@example.invalid", "anonymous": False}),
        ("abfss", {"host": "https://shop.blob.core.usgovcloudapi.net", "extra": {"account_key": "k"}},
         {0: "shop", "account_key": "k", "dfs_storage_authority": ".dfs.core.usgovcloudapi.net"}),
        ("abfss", {"host": "shop", "extra": {"extra__wasb__managed_identity_client_id": "id"}},
         {0: "shop", "client_id": "id"}),
        ("abfss", {"extra": {"sas_token": "https://shop.blob.core.windows.net/?sig=s"}},
         {0: "shop", "sas_token": "?sig=s"}),
    ],
)  # fmt: skip
def test_a_connections_fields_reach_the_client(scheme, connection, options, connected, monkeypatch, caplog):
    """The clients are not built, as they would seek an identity from the cloud."""
    given = {}
    for name in ("S3FileSystem", "GcsFileSystem", "AzureFileSystem"):
        monkeypatch.setattr(opening.fs, name, lambda *first, **own: given.update(enumerate(first), **own))
    connected(scheme, **connection)
    opening.bucket_at(Location.of(f"{scheme}://team@logs").root)
    assert options.items() <= given.items() and not caplog.text


def test_a_field_that_is_not_honoured_is_refused_or_named(connected, caplog):
    for extra in ({"key_secret_name": "hidden"}, {"impersonation_chain": "a@hidden,b@hidden"}):
        with pytest.raises(DacError, match=f"team gets its identity from {next(iter(extra))}") as caught:
            connected("gs", extra=extra)
        assert "hidden" not in str(caught.value)
    extra = {"verify": False, "role_arn": "arn", "config_kwargs": {"proxies": {"https": "hidden"}}}
    connected("s3", login="hidden", extra=extra)
    assert "['config_kwargs.proxies.https', 'login', 'verify'] of the connection team" in caplog.text
    assert "hidden" not in caplog.text


def test_a_day_that_came_in_parts_is_watched_whatever_its_date_says(bucket, tmp_path, monkeypatch):
    monkeypatch.setattr(location, "LEAST_PART_BYTES", 1000)
    monkeypatch.setattr(location, "SLOW_UPLOAD", 1)
    (bucket / "day_0/part-0").write_bytes(TEXT)
    waits, later = [], time.time() + 100

    class Clock:
        def time():
            return later

        def sleep(seconds):
            waits.append(seconds)
            if len(waits) == 1:
                (bucket / "day_0/part-1").write_bytes(TEXT)

    monkeypatch.setattr(days, "time", Clock)
    with pytest.raises(days.StillWriting, match="still growing"):
        planned(bucket, tmp_path, settle_seconds=60)
    assert len(planned(bucket, tmp_path, settle_seconds=60).day.files()) == 2 and waits == [60, 60]
