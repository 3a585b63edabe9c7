"""The part of a URL that names a store and its bucket."""

import re
from typing import NamedTuple

from dac_tasks.errors import DacError

CATALOG = "iceberg"  # the scheme of a table's name in a catalog, which stands in the place of the bucket
# With the other names that Spark, Hadoop and fsspec give to the same stores.
SCHEMES = {
    **dict.fromkeys(("s3", "s3a", "s3n"), "s3"),
    **dict.fromkeys(("gs", "gcs"), "gs"),
    **dict.fromkeys(("abfss", "abfs", "wasbs", "wasb"), "abfss"),
    "hdfs": "hdfs",
    CATALOG: CATALOG,
}
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*):(//?)([^/]*)(.*)", re.DOTALL)
_NAME = r"[\w.-]+"
_AUTHORITIES = {
    "s3": rf"(?:(?P<connection>{_NAME})@)?(?P<bucket>{_NAME})",
    "gs": rf"(?:(?P<connection>{_NAME})@)?(?P<bucket>{_NAME})",
    CATALOG: rf"(?:(?P<connection>{_NAME})@)?(?P<bucket>{_NAME})",
    # A container's name has no dot, and an account's host has one.
    "abfss": rf"(?:(?P<connection>{_NAME})@)??(?P<bucket>[\w$-]+)(?:@(?P<host>[\w-]+\.{_NAME}))?",
    "hdfs": rf"(?:(?:(?P<connection>{_NAME})@)?(?P<host>{_NAME}(?::\d+)?))?",
}


class Root(NamedTuple):
    scheme: str = ""  # empty for the file system
    connection: str = ""  # an Airflow connection's id
    bucket: str = ""
    host: str = ""

    def __str__(self) -> str:
        return self.scheme and f"{self.scheme}://{'@'.join(filter(None, self[1:]))}"


def split_root(text: str) -> tuple[Root, str]:
    """The rest is taken as it is written, with no % escapes, as `aws s3` and Spark take it."""
    url = _URL.fullmatch(text)
    # pathlib turns s3://bucket into s3:/bucket, which must not become a folder named `s3:`.
    if url is None or (url[2] == "/" and url[1] not in SCHEMES):
        return Root(), text
    given, _, authority, path = url.groups()
    if given.lower() == "file" and authority in ("", "localhost"):
        return Root(), path
    if (scheme := SCHEMES.get(given.lower())) is None:
        raise DacError(
            f"DAC cannot use {given}:// locations. Give a path, or a URL that starts with s3://, gs://, "
            "abfss:// or hdfs://."
        )
    named = re.fullmatch(_AUTHORITIES[scheme], authority, re.ASCII)
    if named is None or re.search(r"[?&](sig|X-Amz-Signature|X-Goog-Signature)=", path):
        # Not quoted, as it may hold a key.
        form = {"hdfs": "HOST:PORT", CATALOG: "CATALOG"}.get(scheme, "BUCKET")
        raise DacError(
            f"A {given}:// URL is not of the form {given}://{form}/PATH. Keys and tokens do not belong in "
            f"it: put them in the environment, or name an Airflow connection as {given}://ID@{form}/PATH."
        )
    return Root(scheme, **named.groupdict("")), path or "/"
