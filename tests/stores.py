"""Real object stores of the tests' own, on loopback, with dummy keys and no telemetry."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import urllib.request
import uuid
from pathlib import Path

import pytest
from faulty_proxy import FaultyProxy
from needs import lacking
from pyarrow import fs
from watching import free_port, wait_for

from dac_tasks.storage import Location

SERVERS = Path(__file__).resolve().parents[1] / "build" / "servers"
KEY, SECRET, REGION = "dummy-key", "dummy-secret-of-the-tests", "us-east-1"


def program(name):
    places = (SERVERS / "bin", SERVERS / "node_modules" / ".bin", Path(sys.executable).parent)
    found = shutil.which(name, path=os.pathsep.join([*map(str, places), os.environ["PATH"]]))
    if found is None:
        lacking(f"{name} is not installed: run `make servers`")
    return found


@contextlib.contextmanager
def serving(command, port, folder, variables=None):
    def answers():
        assert server.poll() is None, (folder / "log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with (folder / "log").open("w") as log:
        environment = os.environ | (variables or {})
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    try:
        wait_for(answers, seconds=120, pause=0.05)
        yield
    finally:
        server.kill()
        server.wait()


@contextlib.contextmanager
def minio_server(folder):
    """Yields its port."""
    port = free_port()
    variables = {"MINIO_ROOT_USER": KEY, "MINIO_ROOT_PASSWORD": SECRET, "MINIO_SITE_REGION": REGION}
    variables |= dict.fromkeys(("MINIO_UPDATE", "MINIO_BROWSER", "MINIO_CALLHOME_ENABLE"), "off")
    command = [program("minio"), "server", "--certs-dir", "certs", "--address", f"127.0.0.1:{port}", "data"]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def is_ready():
        with contextlib.suppress(OSError), opener.open(f"http://127.0.0.1:{port}/minio/health/cluster"):
            return True

    with serving(command, port, folder, variables):
        wait_for(is_ready, seconds=60, pause=0.05)
        yield port


@pytest.fixture(scope="session")
def minio(tmp_path_factory):
    with minio_server(tmp_path_factory.mktemp("minio")) as port:
        yield port


def s3_variables(port):
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_REGION": REGION,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }


def use_s3(patch, port):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        patch.delenv(name)
    for name, value in s3_variables(port).items():
        patch.setenv(name, value)


def new_bucket(port):
    name, endpoint = f"logs-{uuid.uuid4().hex[:8]}", f"http://127.0.0.1:{port}"
    options = {"region": REGION, "endpoint_override": endpoint, "allow_bucket_creation": True}
    fs.S3FileSystem(access_key=KEY, secret_key=SECRET, **options).create_dir(name)
    return Location.of(f"s3://{name}")


@pytest.fixture
def bucket(minio, monkeypatch, tmp_path):
    use_s3(monkeypatch, minio)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    return new_bucket(minio)


@pytest.fixture
def faults(bucket, minio, monkeypatch):
    """The proxy through which `bucket` is then reached."""
    proxy = FaultyProxy(minio)
    monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.url)
    yield proxy
    proxy.stop()


@pytest.fixture(params=["disk", "bucket"])
def disk_or_bucket(request, tmp_path):
    return Location.of(tmp_path) if request.param == "disk" else request.getfixturevalue("bucket")


def copied(folder, target):
    for path in Path(folder).rglob("*"):
        if path.is_file():
            (target / str(path.relative_to(folder))).write_bytes(path.read_bytes())
    return target


def contents(folder):
    """Each file's bytes, by its path below the folder."""
    files = (entry.location for entry in folder.descendants() if not entry.is_folder)
    return {"/".join(file.parts_below(folder)): file.read_bytes() for file in files}
