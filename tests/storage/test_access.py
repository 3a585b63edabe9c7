"""Credentials in the places where users have them, and the errors for wrong ones."""

import json
import os
import pickle
from urllib.parse import quote

import pytest
from stores import KEY, REGION, SECRET

from dac_tasks.storage import Location
from dac_tasks.storage.access import access_to, handed_over


@pytest.fixture
def file(bucket):
    (bucket / "file").write_text("text")
    return bucket / "file"


def test_a_profile_opens_the_bucket_here_and_where_its_files_are_not(file, tmp_path, monkeypatch):
    endpoint = os.environ["AWS_ENDPOINT_URL"]
    (tmp_path / "config").write_text(f"[profile team]\nregion = {REGION}\nendpoint_url = {endpoint}\n")
    (tmp_path / "keys").write_text(f"[team]\naws_access_key_id = {KEY}\naws_secret_access_key = {SECRET}\n")
    for name in ("AWS_ENDPOINT_URL", "AWS_REGION", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_PROFILE", "team")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    assert access_to(file.root)["AWS_ENDPOINT_URL"] == endpoint
    assert file.read_text() == "text" and SECRET.encode() not in pickle.dumps(file)

    for name, value in handed_over([file.root]).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
    assert access_to(file.root)["AWS_SECRET_ACCESS_KEY"] == SECRET and file.read_text() == "text"


@pytest.mark.parametrize("form", ["json", "uri"])
def test_a_connection_in_the_url_outranks_the_environment(file, monkeypatch, dac, form):
    endpoint, named = os.environ["AWS_ENDPOINT_URL"], Location.of(str(file).replace("://", "://team@"))
    assert "AIRFLOW_CONN_TEAM" in dac("rules", named).err
    as_json = {"conn_type": "aws", "login": KEY, "password": SECRET, "extra": {"endpoint_url": endpoint}}
    as_uri = f"aws://{KEY}:{SECRET}@/?endpoint_url={quote(endpoint, safe='')}"
    monkeypatch.setenv("AIRFLOW_CONN_TEAM", json.dumps(as_json) if form == "json" else as_uri)
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN"):
        monkeypatch.setenv(name, "someone-else")
    assert named.read_text() == "text"


def test_the_connections_of_other_clouds_are_understood(monkeypatch, tmp_path):
    (tmp_path / "key.json").write_text('{"type": "dummy"}')
    monkeypatch.setenv("AIRFLOW_CONN_GOOGLE", json.dumps({"extra": {"key_path": str(tmp_path / "key.json")}}))
    monkeypatch.setenv("AIRFLOW_CONN_AZURE", '{"login": "app", "password": "p", "extra": {"tenant_id": "t"}}')
    assert access_to(Location.of("gs://google@logs").root)["GOOGLE_CREDENTIALS"] == '{"type": "dummy"}'
    wanted = {"AZURE_CLIENT_ID": "app", "AZURE_CLIENT_SECRET": "p", "AZURE_TENANT_ID": "t"}
    assert wanted.items() <= access_to(Location.of("abfss://azure@logs").root).items()


@pytest.mark.parametrize(
    ("variables", "suffix", "message"),
    [
        ({}, "-absent", "its bucket does not exist"),
        ({"AWS_SECRET_ACCESS_KEY": "wrong-secret"}, "", "access is denied"),
        ({"AWS_REGION": "eu-west-1"}, "", "in another region"),
    ],
)
def test_a_refusal_is_named_at_once(faults, bucket, monkeypatch, dac, tmp_path, variables, suffix, message):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    url = f"s3://{bucket.name}{suffix}/place"
    (tmp_path / "t.csv").write_text("colour,label\n" + "red,1\nblue,0\n" * 40)
    for command in (
        ["run", url, "--output", tmp_path / "out"],
        ["run", tmp_path / "t.csv", "--output", url],
        ["fit", tmp_path / "t.csv", "--model", url],
        ["rules", url],
        ["prune", "--output", url],
    ):
        faults.requests.clear()
        result = dac(*command)
        assert result.status == 1 and url in result.err and message in result.err, result.err
        assert os.environ["AWS_SECRET_ACCESS_KEY"] not in result.err and len(faults.requests) < 20
