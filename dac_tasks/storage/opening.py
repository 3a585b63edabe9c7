"""Builds each store's Arrow file system from its access variables."""

import contextlib
import datetime
import functools
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from urllib.parse import urlsplit

import pyarrow as pa
from pyarrow import fs

from dac_tasks.runtime.node import environment_with
from dac_tasks.storage.access import AWS_CHECKSUMS, GOOGLE_KEY, access_to, without_secrets
from dac_tasks.storage.buckets import Bucket, Container, GoogleBucket, Hadoop
from dac_tasks.storage.faults import StoreRefused
from dac_tasks.storage.roots import CATALOG, Root

# Caps. The stores' own retries serve one page of a listing or one part of an upload; ours repeat the whole.
S3_TRIES, CONNECT_SECONDS, SILENT_SECONDS, GCS_RETRY_SECONDS = 5, 5, 60, 10

_opening = threading.Lock()


def bucket_at(root: Root) -> Bucket:
    if root.scheme == CATALOG:
        raise StoreRefused(f"{root} is a catalog, whose tables can only be input. Give a path or a URL.")
    access = tuple(access_to(root).items())
    with _opening:
        return _opened(root, access)


@functools.lru_cache(32)
def _opened(root: Root, access: tuple[tuple[str, str], ...]) -> Bucket:
    opener = {"s3": _s3, "gs": _gcs, "abfss": _azure, "hdfs": _hdfs}[root.scheme]
    try:
        with _environment(dict(access)):
            return opener(root, dict(access))
    except (ValueError, pa.ArrowException) as error:
        said = without_secrets(str(error), root)
    raise StoreRefused(f"{root} cannot be opened: {said}. Check its credentials.")


@contextlib.contextmanager
def _environment(access: Mapping[str, str]) -> Iterator[None]:
    """What Arrow takes only from variables, as it builds a client. Of Google's key, it takes only a file."""
    with contextlib.ExitStack() as stack:
        variables = {name: access[name] for name in AWS_CHECKSUMS if name in access}
        if GOOGLE_KEY in access:
            file = stack.enter_context(tempfile.NamedTemporaryFile(buffering=0))  # only its owner may read it
            file.write(access[GOOGLE_KEY].encode())
            variables["GOOGLE_APPLICATION_CREDENTIALS"] = file.name
        stack.enter_context(environment_with(variables))
        yield


def _s3(root: Root, access: Mapping[str, str]) -> Bucket:
    endpoint, authorities = access.get("AWS_ENDPOINT_URL"), access.get("AWS_CA_BUNDLE")
    region = access.get("AWS_REGION") or ("us-east-1" if endpoint else fs.resolve_s3_region(root.bucket))
    keys = {} if "AWS_ROLE_ARN" in access else access  # Arrow asks for a role only as the machine
    system = fs.S3FileSystem(
        access_key=keys.get("AWS_ACCESS_KEY_ID"),
        secret_key=keys.get("AWS_SECRET_ACCESS_KEY"),
        session_token=keys.get("AWS_SESSION_TOKEN"),
        role_arn=access.get("AWS_ROLE_ARN"),
        session_name=access.get("AWS_ROLE_SESSION_NAME"),
        external_id=access.get("AWS_EXTERNAL_ID"),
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


def _gcs(root: Root, access: Mapping[str, str]) -> Bucket:
    # Left alone, it retries for 15 minutes.
    options: dict[str, object] = {"retry_time_limit": datetime.timedelta(seconds=GCS_RETRY_SECONDS)}
    if emulator := access.get("STORAGE_EMULATOR_HOST"):
        scheme, _, host = emulator.rstrip("/").rpartition("://")
        options |= {"scheme": scheme or "http", "endpoint_override": host}
    if account := access.get("GOOGLE_IMPERSONATE_SERVICE_ACCOUNT"):
        options["target_service_account"] = account
    is_anonymous = bool(emulator) and GOOGLE_KEY not in access and not account
    return GoogleBucket(fs.GcsFileSystem(anonymous=is_anonymous, **options), root.bucket)


def _azure(root: Root, access: Mapping[str, str]) -> Bucket:
    account, _, service = root.host.partition(".")
    address, _, token = access.get("AZURE_STORAGE_SAS_TOKEN", "").rpartition("?")  # it may be a whole URL
    address = address or access.get("AZURE_STORAGE_SERVICE_ENDPOINT", "")
    endpoint = urlsplit(address if "://" in address else f"https://{address}")
    named = (endpoint.hostname or "").replace(".dfs.", ".blob.").partition(".blob.")
    is_emulator = not named[1] and any(mark in endpoint.netloc for mark in ".:")
    account = account or access.get("AZURE_STORAGE_ACCOUNT") or ("" if is_emulator else named[0])
    if not account:
        raise ValueError("no account is named. Write CONTAINER@ACCOUNT.dfs.core.windows.net")
    cloud = service.partition(".")[2] or named[2] or "core.windows.net"
    options = {}
    for kind in ("blob", "dfs"):  # an emulator has the account in the path
        options[f"{kind}_storage_authority"] = endpoint.netloc if is_emulator else f".{kind}.{cloud}"
        options[f"{kind}_storage_scheme"] = endpoint.scheme if is_emulator else "https"
    if key := access.get("AZURE_STORAGE_KEY"):
        options["account_key"] = key
    elif token:
        options["sas_token"] = f"?{token}"
    elif "AZURE_CLIENT_SECRET" in access:
        for name in ("tenant_id", "client_id", "client_secret"):
            options[name] = access.get(f"AZURE_{name.upper()}", "")
    elif identity := access.get("AZURE_MANAGED_IDENTITY"):
        options["client_id"] = identity
    return Container(fs.AzureFileSystem(account, **options), root.bucket)


def _hdfs(root: Root, access: Mapping[str, str]) -> Bucket:
    host, _, port = root.host.partition(":")
    # Port 0 leaves it to Hadoop's configuration, which also knows a name service.
    system = fs.HadoopFileSystem(host or "default", int(port or 0), user=access.get("HADOOP_USER_NAME"))
    return Hadoop(system, "")
