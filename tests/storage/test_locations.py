"""Names, and what every store must do alike."""

import base64
import datetime
import json
import os
import pickle
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from pipelines import table_lines
from pyarrow import fs
from stores import contents, program, serving
from watching import free_port

from dac_tasks import DACClassifier, DacError
from dac_tasks.storage import Location, StoreRefused, opening
from dac_tasks.storage.buckets import Hadoop

AWKWARD = "clicks & views/país=España 100%2F+#?"


@pytest.mark.parametrize(
    ("given", "text", "connection"),
    [
        ("s3a://logs//a b/./c%20/", "s3://logs/a b/c%20", ""),
        (Path("s3://logs/model.json"), "s3://logs/model.json", ""),
        ("gcs://aws_default@logs", "gs://aws_default@logs/", "aws_default"),
        ("abfs://logs@shop.dfs.core.windows.net/a", "abfss://logs@shop.dfs.core.windows.net/a", ""),
        (
            "wasbs://id@logs@shop.blob.core.windows.net/a",
            "abfss://id@logs@shop.blob.core.windows.net/a",
            "id",
        ),
        ("abfss://id@logs/a", "abfss://id@logs/a", "id"),
        ("hdfs://name-node:8020/a", "hdfs://name-node:8020/a", ""),
        ("hdfs:///a", "hdfs:///a", ""),
        ("file:///data/a b", "/data/a b", ""),
        ("notes:/a://b", "notes:/a:/b", ""),
    ],
)
def test_a_name_is_taken_as_written_and_means_the_same_when_stored(given, text, connection):
    place = Location.of(given)
    assert (str(place), place.root.connection) == (text, connection)
    assert Location.of(text) == pickle.loads(pickle.dumps(place)) == place


@pytest.mark.parametrize(
    "url", ["s3://id:hunter2@logs/a", "s3a://id:a/hunter2@logs", "abfs://c/a?sig=hunter2"]
)
def test_a_key_in_a_url_is_refused_and_not_repeated(url, dac, capsys):
    with pytest.raises(SystemExit):
        dac("rules", url)
    for said in (capsys.readouterr().err, dac("prune", "--output", url).err):
        assert "do not belong" in said and "hunter2" not in said


def gcs(tmp_path, monkeypatch):
    port = free_port()
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", f"http://127.0.0.1:{port}")
    # A dummy key, as an executor gets it: as text. Were it not used, the token would be sought in vain here.
    monkeypatch.setenv("GCE_METADATA_ROOT", f"127.0.0.1:{port}")
    monkeypatch.delenv("GOOGLE_APPLICATION_CREDENTIALS", raising=False)
    pem = rsa.generate_private_key(65537, 2048).private_bytes(
        Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()
    )
    key = {"type": "service_account", "private_key": pem.decode(), "private_key_id": "dummy"}
    key |= {"client_email": "dummy@example.invalid", "token_uri": f"http://127.0.0.1:{port}/token"}
    monkeypatch.setenv("GOOGLE_CREDENTIALS", json.dumps(key))
    command = [program("gcp-storage-emulator"), "start", "--host", "127.0.0.1", "--port", str(port)]
    with serving([*command, "--in-memory", "--default-bucket", "logs"], port, tmp_path):
        yield Location.of("gs://logs")


def azure(tmp_path, monkeypatch):
    port, key = free_port(), base64.b64encode(b"dummy key").decode()
    command = [program("azurite-blob"), "--blobHost", "127.0.0.1", "--blobPort", str(port), "--silent"]
    command += ["--inMemoryPersistence", "--disableTelemetry", "--skipApiVersionCheck"]
    monkeypatch.setenv(
        "AZURE_STORAGE_CONNECTION_STRING",
        f"AccountName=shop;AccountKey={key};BlobEndpoint=http://127.0.0.1:{port}/shop;",
    )
    with serving(command, port, tmp_path, {"AZURITE_ACCOUNTS": f"shop:{key}"}):
        options = {f"{kind}_storage_authority": f"127.0.0.1:{port}" for kind in ("blob", "dfs")}
        options |= {f"{kind}_storage_scheme": "http" for kind in ("blob", "dfs")}
        fs.AzureFileSystem("shop", account_key=key, **options).create_dir("logs")
        yield Location.of("abfss://logs@shop.dfs.core.windows.net")


def hdfs_steps_on_a_disk(tmp_path, monkeypatch):
    """No HDFS: only DAC's own steps for it, over another of Arrow's file systems with real folders."""
    monkeypatch.setattr(opening, "bucket_at", lambda root: Hadoop(fs.LocalFileSystem(), ""))
    yield Location.of(f"hdfs://{tmp_path}")


@pytest.fixture(params=["disk", "s3", gcs, azure, hdfs_steps_on_a_disk])
def top(request, tmp_path, monkeypatch):
    if callable(request.param):
        yield from request.param(tmp_path, monkeypatch)
    else:
        yield Location.of(tmp_path) if request.param == "disk" else request.getfixturevalue("bucket")


def test_files_and_models_make_a_round_trip(top, dac):
    folder = top / AWKWARD
    file = folder / "deep" / "a.gz"
    assert (folder.entry(), folder.children(), folder.descendants()) == (None, [], [])
    folder.check_writable()
    with pytest.raises(FileNotFoundError) as caught:
        file.read_bytes()
    assert caught.value.filename == str(file)
    for data in (b"old", b"", b"not gzip, whatever its name"):
        file.write_bytes(data)
        assert contents(folder) == {"deep/a.gz": data}
    with pytest.raises(ZeroDivisionError), file.writing() as half:
        half.write(b"half")
        half.write(1 / 0)
    with file.open() as opened:
        assert (opened.seek(-4, os.SEEK_END), opened.read(), opened.seek(4), opened.read(4)) == (
            *(23, b"name"),
            *(4, b"gzip"),
        )
    assert [(entry.name, entry.is_folder) for entry in folder.children()] == [("deep", True)]
    (listed,) = file.parent.children()
    assert listed[:4] == file.entry()[:4] and listed.size == 27
    assert abs(listed.arrived - datetime.datetime.now().timestamp()) < 60
    file.remove()
    file.remove()
    assert contents(folder) == {}

    (folder / "parts" / "part-0.csv").write_text("".join(table_lines(300)))
    assert dac("fit", folder / "parts", "--preset", "paper", "--model", folder / "model.json").status == 0
    DACClassifier.load(str(folder / "model.json")).save(str(folder / "copy.json"))
    assert (folder / "copy.json").read_bytes() == (folder / "model.json").read_bytes()
    assert len(set(dac("score", folder / "copy.json", folder / "parts").column())) > 1
    with pytest.raises(DacError, match="absent.json cannot be read"):
        DACClassifier.load(str(folder / "absent.json"))
    folder.remove_folder()
    assert contents(folder) == {}
    if top.root.bucket:
        with pytest.raises(StoreRefused, match="its bucket does not exist"):
            Location(top.root._replace(bucket="absent"), "/a").exists()
