"""
What opens a store: its endpoint and credentials, under the names of the store's standard variables.
They are never part of a location, and so of no plan, manifest or pickle.
"""

import configparser
import functools
import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from urllib.parse import quote, unquote

from dac_tasks.errors import DacError
from dac_tasks.storage.connections import Connection, connection_in_environment, variables_of
from dac_tasks.storage.roots import CATALOG, Root

# From the operator to the driver, and from there to the executors. Spark hides what has SECRET in its name.
HANDED_OVER = "DAC_STORE_SECRETS"
GOOGLE_KEY = "GOOGLE_CREDENTIALS"  # the text of the key file

_AWS_KEYS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_AZURE_KEYS = (
    *("AZURE_STORAGE_CONNECTION_STRING", "AZURE_STORAGE_KEY", "AZURE_STORAGE_ACCOUNT_KEY"),
    *("AZURE_STORAGE_SAS_TOKEN", "AZURE_TENANT_ID", "AZURE_CLIENT_ID", "AZURE_CLIENT_SECRET"),
    "AZURE_MANAGED_IDENTITY",
)
AWS_CHECKSUMS = ("AWS_REQUEST_CHECKSUM_CALCULATION", "AWS_RESPONSE_CHECKSUM_VALIDATION")
_AWS_PLACES = ("AWS_REGION", "AWS_ENDPOINT_URL", "AWS_CA_BUNDLE", *AWS_CHECKSUMS)  # in a profile, too
# For each store, the variables that say who asks, and those that say where.
_VARIABLES = {
    "s3": ((*_AWS_KEYS, "AWS_PROFILE"), (*_AWS_PLACES, "AWS_DEFAULT_REGION", "AWS_ENDPOINT_URL_S3")),
    "gs": (("GOOGLE_APPLICATION_CREDENTIALS", GOOGLE_KEY), ("STORAGE_EMULATOR_HOST",)),
    "abfss": (_AZURE_KEYS, ("AZURE_STORAGE_ACCOUNT", "AZURE_STORAGE_ACCOUNT_NAME")),
    "hdfs": (("HADOOP_USER_NAME",), ()),
}
_OTHER_NAMES = {
    "AWS_DEFAULT_REGION": "AWS_REGION",
    "AZURE_STORAGE_ACCOUNT_KEY": "AZURE_STORAGE_KEY",
    "AZURE_STORAGE_ACCOUNT_NAME": "AZURE_STORAGE_ACCOUNT",
}
_SECRET_NAME = re.compile(r"SECRET|TOKEN|_KEY$|CONNECTION_STRING|GOOGLE_CREDENTIALS|EXTERNAL_ID")
_AWS_FILES = {"AWS_CONFIG_FILE": "~/.aws/config", "AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials"}

Finder = Callable[[str], Connection]
_finder: Finder = connection_in_environment


def find_connections_with(finder: Finder) -> None:
    """Also forgets what has been found, which may have been changed since."""
    global _finder
    _finder = finder
    _resolved.cache_clear()


def access_to(root: Root) -> dict[str, str]:
    if root.scheme == CATALOG:  # its library has a configuration of its own
        return {}
    if handed := json.loads(os.environ.get(HANDED_OVER) or "{}").get(str(root)):
        return handed
    who, where = _VARIABLES[root.scheme]
    names = (*who, *where, *_AWS_FILES, f"AIRFLOW_CONN_{root.connection.upper()}")
    return _resolved(root, tuple((name, os.environ[name]) for name in names if os.environ.get(name)))


def handed_over(roots: Iterable[Root]) -> dict[str, str]:
    """The variable with which another process, on any machine, opens these stores as this one does."""
    found = {str(root): access_to(root) for root in sorted(roots) if root.scheme}
    return {HANDED_OVER: json.dumps(found)} if found else {}


def without_secrets(text: str, root: Root) -> str:
    """A store's client may quote its request, with the parts of a token in another order and spelling."""
    for name, value in access_to(root).items() if root.scheme else ():
        for form in (value, quote(value, safe=""), unquote(value)) if _SECRET_NAME.search(name) else ():
            text = text.replace(form, "***")
    return re.sub(r"(?i)\b(sig|signature|token)=[^&\s'\"]+|(?<=://)[^/@\s]*:[^/@\s]*(?=@)", "***", text)


@functools.lru_cache(32)
def _resolved(root: Root, environment: tuple[tuple[str, str], ...]) -> dict[str, str]:
    who, where = _VARIABLES[root.scheme]
    given = {name: value for name, value in environment if name in who + where}
    found = {_OTHER_NAMES[name]: given.pop(name) for name in _OTHER_NAMES if name in given} | given
    if endpoint := found.pop("AWS_ENDPOINT_URL_S3", None):
        found["AWS_ENDPOINT_URL"] = endpoint
    if root.connection:
        own = variables_of(root.connection, _finder(root.connection), root.scheme)
        if not own.keys().isdisjoint(who):  # one's key must not meet another's token
            found = {name: value for name, value in found.items() if name not in who}
        found |= own
    if root.scheme == "s3":
        return _aws_profile(found) | found
    if root.scheme == "gs" and GOOGLE_KEY not in found:
        return found | _google_key(found)
    return found | _azure_parts(found.get("AZURE_STORAGE_CONNECTION_STRING", ""))


def _aws_profile(found: Mapping[str, str]) -> dict[str, str]:
    """What Arrow would not read in the files, and executors do not have. Roles are left to the SDK."""
    name, profile = found.get("AWS_PROFILE", "default"), dict[str, str]()
    for variable, default in _AWS_FILES.items():
        path = os.path.expanduser(os.environ.get(variable) or default)  # noqa: PTH111 (there may be no home)
        parser = configparser.RawConfigParser(strict=False)
        try:
            parser.read(path, "utf-8-sig")
        except (configparser.Error, UnicodeDecodeError):  # its message would quote the line
            raise DacError(f"{path} is not an AWS profile file. Mend it, or unset {variable}.") from None
        for section in filter(parser.has_section, (name, f"profile {name}")):
            profile |= parser[section]
    wanted = {variable.removeprefix("AWS_").lower(): variable for variable in _AWS_PLACES}
    if "AWS_ACCESS_KEY_ID" not in found and "role_arn" not in profile:
        wanted |= {key.lower(): key for key in _AWS_KEYS}
    return {variable: profile[key] for key, variable in wanted.items() if profile.get(key)}


def _google_key(found: Mapping[str, str]) -> dict[str, str]:
    if not (path := found.get("GOOGLE_APPLICATION_CREDENTIALS")):
        return {}
    try:
        return {GOOGLE_KEY: Path(path).read_text("utf-8")}
    except (OSError, UnicodeDecodeError):
        raise DacError(
            "The key file that GOOGLE_APPLICATION_CREDENTIALS or the connection's key_path names cannot be "
            "read. Check the path and its rights."
        ) from None


def _azure_parts(connection_string: str) -> dict[str, str]:
    names = {
        "AccountName": "AZURE_STORAGE_ACCOUNT",
        "AccountKey": "AZURE_STORAGE_KEY",
        "SharedAccessSignature": "AZURE_STORAGE_SAS_TOKEN",
        "BlobEndpoint": "AZURE_STORAGE_SERVICE_ENDPOINT",
    }
    pairs = (part.strip().partition("=") for part in connection_string.split(";"))
    return {names[key]: value for key, _, value in pairs if key in names}
