"""Builds each store's Arrow file system from its access variables."""

import contextlib
import datetime
import functools
import os
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from urllib.parse import urlsplit

import pyarrow as pa
from pyarrow import fs

from dac_tasks.storage.access import GOOGLE_KEY, access_to, without_secrets
from dac_tasks.storage.buckets import Bucket, Container, GoogleBucket, Hadoop
from dac_tasks.storage.faults import StoreRefused
from dac_tasks.storage.roots import Root

# Caps. The stores' own retries serve one page of a listing or one part of an upload; ours repeat the whole.
S3_TRIES, CONNECT_SECONDS, SILENT_SECONDS, GCS_RETRY_SECONDS = 5, 5, 60, 10

_opening = threading.Lock()


def bucket_at(root: Root) -> Bucket:
    access = tuple(access_to(root).items())
    with _opening:
        return _opened(root, access)


@functools.lru_cache(32)
def _opened(root: Root, access: tuple[tuple[str, str], ...]) -> Bucket:
    opener = {"s3": _s3, "gs": _gcs, "abfss": _azure, "hdfs": _hdfs}[root.scheme]
    try:
        return opener(root, dict(access))
    except (ValueError, pa.ArrowException) as error:
        said = without_secrets(str(error), root)
        raise StoreRefused(f"{root} cannot be opened: {said}. Check its credentials.") from None


def _s3(root: Root, access: Mapping[str, str]) -> Bucket:
    endpoint, authorities = access.get("AWS_ENDPOINT_URL"), access.get("AWS_CA_BUNDLE")
    region = access.get("AWS_REGION") or ("us-east-1" if endpoint else _region_of(root.bucket))
    # Arrow assumes a role only with the credentials that it finds by itself.
    keys = {} if "AWS_ROLE_ARN" in access else access
    system = fs.S3FileSystem(
        access_key=keys.get("AWS_ACCESS_KEY_ID"),
        secret_key=keys.get("AWS_SECRET_ACCESS_KEY"),
        session_token=keys.get("AWS_SESSION_TOKEN"),
        role_arn=access.get("AWS_ROLE_ARN"),
        region=region,
        endpoint_override=endpoint and endpoint.rstrip("/"),
        tls_ca_file_path=authorities if authorities and Path(authorities).is_file() else None,
        connect_timeout=CONNECT_SECONDS,
        request_timeout=SILENT_SECONDS,
        retry_strategy=fs.AwsDefaultS3RetryStrategy(max_attempts=S3_TRIES),
        allow_delayed_open=True,  # so a small file is one request
        background_writes=True,  # so a part that fails keeps the upload from being completed
    )
    return Bucket(system, root.bucket)


def _region_of(bucket: str) -> str:
    try:
        return fs.resolve_s3_region(bucket)
    except OSError as error:
        if "not found" in str(error):
            raise OSError(f"The specified bucket does not exist: {bucket}") from None
        raise


def _gcs(root: Root, access: Mapping[str, str]) -> Bucket:
    # Left alone, it retries for 15 minutes.
    options: dict[str, object] = {"retry_time_limit": datetime.timedelta(seconds=GCS_RETRY_SECONDS)}
    if emulator := access.get("STORAGE_EMULATOR_HOST"):
        scheme, _, host = emulator.rstrip("/").rpartition("://")
        options |= {"scheme": scheme or "http", "endpoint_override": host}
    with _google_key_file(access.get(GOOGLE_KEY)):
        system = fs.GcsFileSystem(anonymous=bool(emulator) and GOOGLE_KEY not in access, **options)
    return GoogleBucket(system, root.bucket)


@contextlib.contextmanager
def _google_key_file(key: str | None) -> Iterator[None]:
    """Arrow takes a key only from the file that this variable names, when it builds its client."""
    if key is None:
        yield
        return
    variable = "GOOGLE_APPLICATION_CREDENTIALS"
    before = os.environ.get(variable)
    with tempfile.NamedTemporaryFile("w", encoding="utf-8") as file:  # which only its owner can read
        file.write(key)
        file.flush()
        os.environ[variable] = file.name
        try:
            yield
        finally:
            del os.environ[variable]
            os.environ.update({} if before is None else {variable: before})


def _azure(root: Root, access: Mapping[str, str]) -> Bucket:
    account, _, service = root.host.partition(".")
    endpoint = urlsplit(access.get("AZURE_STORAGE_SERVICE_ENDPOINT", ""))
    named = (endpoint.hostname or "").partition(".blob.")
    account = account or access.get("AZURE_STORAGE_ACCOUNT") or (named[0] if named[1] else "")
    if not account:
        raise ValueError("no account is named. Write CONTAINER@ACCOUNT.dfs.core.windows.net")
    cloud = service.partition(".")[2] or named[2] or "core.windows.net"
    options = {f"{kind}_storage_authority": f".{kind}.{cloud}" for kind in ("blob", "dfs")}
    if endpoint.netloc and not named[1]:  # an emulator, which has the account in the path
        for kind in ("blob", "dfs"):
            options |= {
                f"{kind}_storage_authority": endpoint.netloc,
                f"{kind}_storage_scheme": endpoint.scheme,
            }
    if key := access.get("AZURE_STORAGE_KEY"):
        options["account_key"] = key
    elif token := access.get("AZURE_STORAGE_SAS_TOKEN"):
        options["sas_token"] = "?" + token.lstrip("?")
    elif "AZURE_CLIENT_SECRET" in access:
        for name in ("tenant_id", "client_id", "client_secret"):
            options[name] = access.get(f"AZURE_{name.upper()}", "")
    return Container(fs.AzureFileSystem(account, **options), root.bucket)


def _hdfs(root: Root, access: Mapping[str, str]) -> Bucket:
    host, _, port = root.host.partition(":")
    # Port 0 leaves it to Hadoop's configuration, which also knows a name service.
    return Hadoop(fs.HadoopFileSystem(host or "default", int(port or 0), access.get("HADOOP_USER_NAME")), "")
