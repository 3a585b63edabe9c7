"""Airflow's connections to stores, with the fields of its Amazon, Google, Azure and HDFS providers."""

import json
import logging
import os
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from dac_tasks.errors import DacError

Connection = dict[str, Any]  # its login, password, host and extra

# By store, each variable's fields. A dot leads into an object.
_FIELDS = {
    "s3": {
        "AWS_ACCESS_KEY_ID": "login aws_access_key_id",
        "AWS_SECRET_ACCESS_KEY": "password aws_secret_access_key",
        "AWS_SESSION_TOKEN": "aws_session_token",
        "AWS_PROFILE": "profile_name",
        "AWS_ROLE_ARN": "role_arn",
        "AWS_ROLE_SESSION_NAME": "assume_role_kwargs.RoleSessionName",
        "AWS_EXTERNAL_ID": "assume_role_kwargs.ExternalId",
        "AWS_REGION": "region_name",
        "AWS_ENDPOINT_URL": "service_config.s3.endpoint_url endpoint_url",
        "AWS_CA_BUNDLE": "verify",
    },
    "gs": {
        "GOOGLE_APPLICATION_CREDENTIALS": "key_path",
        "GOOGLE_CREDENTIALS": "keyfile_dict",
        "GOOGLE_IMPERSONATE_SERVICE_ACCOUNT": "impersonation_chain",
    },
    "abfss": {
        "AZURE_STORAGE_CONNECTION_STRING": "connection_string",
        "AZURE_STORAGE_SERVICE_ENDPOINT": "account_url host",
        "AZURE_STORAGE_SAS_TOKEN": "sas_token",
        "AZURE_TENANT_ID": "tenant_id",
        "AZURE_MANAGED_IDENTITY": "managed_identity_client_id",
        "AZURE_STORAGE_ACCOUNT": "login",
        "AZURE_STORAGE_KEY": "password shared_access_key account_key",
    },
    "hdfs": {"HADOOP_USER_NAME": "login"},
}
_OF_AN_APPLICATION = {"AZURE_STORAGE_ACCOUNT": "AZURE_CLIENT_ID", "AZURE_STORAGE_KEY": "AZURE_CLIENT_SECRET"}
_OTHER_IDENTITY = ("key_secret_name", "credential_config_file", "impersonation_chain")


def connection_in_environment(name: str) -> Connection:
    """For a command, which has no Airflow to ask. The variable holds JSON or a URI, as for Airflow."""
    variable = f"AIRFLOW_CONN_{name.upper()}"
    if not (text := os.environ.get(variable, "").strip()):
        raise DacError(
            f"The URL names the Airflow connection {name}, which a command finds in {variable}. "
            f"Set that, or leave `{name}@` out to use the store's own variables."
        )
    try:
        if text.startswith("{"):
            given = json.loads(text)
        else:
            uri = urlsplit(text)
            query = dict(parse_qsl(uri.query))
            parts = {"login": uri.username, "password": uri.password, "host": uri.hostname}
            given = {part: unquote(value or "") for part, value in parts.items()}
            given["extra"] = query.get("__extra__", query)
        extra = given.get("extra") or {}
        own = {part: given.get(part) for part in ("login", "password", "host")}
        return own | dict(json.loads(extra) if isinstance(extra, str) else extra)
    except (ValueError, TypeError):
        raise DacError(f"{variable} is not a connection. Write it as JSON or as a URI.") from None


def variables_of(name: str, connection: Connection, scheme: str) -> dict[str, str]:
    """A field that cannot be honoured is refused if it alone says who asks, and else named in a warning."""
    given = dict(_flat(connection))
    fields, variables = dict(given), {}
    for variable, names in _FIELDS[scheme].items():
        if field := next((one for one in names.split() if _is_usable(one, given)), None):
            variables[variable] = fields.pop(field)
    if "AZURE_TENANT_ID" in variables:
        variables = {_OF_AN_APPLICATION.get(variable, variable): own for variable, own in variables.items()}
    if refused := [field for field in fields if field in _OTHER_IDENTITY]:
        raise DacError(
            f"The connection {name} gets its identity from {refused[0]}, which DAC cannot follow. "
            "Name a connection with a key, one role or one service account (docs/storage.md)."
        )
    if fields:
        logging.getLogger(__name__).warning("DAC does not use %s of the connection %s.", sorted(fields), name)
    return variables


def _flat(fields: Connection, above: str = "") -> Iterator[tuple[str, str]]:
    """As text, without those that are empty or only say what is the default."""
    for name, value in fields.items():
        name = above + re.sub(r"^extra__\w+?__", "", name)  # as Airflow 2 stored them
        if isinstance(value, dict) and name != "keyfile_dict":
            yield from _flat(value, f"{name}.")
        elif value or (name, value) == ("verify", False):
            text = ",".join(map(str, value)) if isinstance(value, list) else value
            text = text if isinstance(text, str) else json.dumps(text)
            if (name, text.lower()) not in (("verify", "true"), ("assume_role_method", "assume_role")):
                yield name, text


def _is_usable(name: str, fields: dict[str, str]) -> bool:
    """Arrow checks every certificate, takes one step of impersonation, and asks for a role as the machine."""
    return name in fields and not (
        (name == "verify" and fields[name].lower() == "false")
        or (name == "impersonation_chain" and "," in fields[name])
        or (re.match("login|password|aws_|profile_name", name) and "role_arn" in fields)
        or (name in ("shared_access_key", "account_key") and "tenant_id" in fields)
    )
