"""Airflow's connections to stores, with the fields of its Amazon, Google, Azure and HDFS providers."""

import json
import os
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

from dac_tasks.errors import DacError


class Connection(NamedTuple):
    login: str | None
    password: str | None
    extra: dict[str, Any]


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
            login, password, extra = given.get("login"), given.get("password"), given.get("extra") or {}
        else:
            uri = urlsplit(text)
            query = dict(parse_qsl(uri.query))
            login, password = unquote(uri.username or ""), unquote(uri.password or "")
            extra = query.get("__extra__", query)
        return Connection(login, password, dict(json.loads(extra) if isinstance(extra, str) else extra))
    except (ValueError, TypeError):
        raise DacError(f"{variable} is not a connection. Write it as JSON or as a URI.") from None


def variables_of(connection: Connection, scheme: str) -> dict[str, str]:
    login, password, extra = connection
    variables: dict[str, Any] = {"HADOOP_USER_NAME": login}
    if scheme == "s3":
        variables = {
            "AWS_ACCESS_KEY_ID": login or extra.get("aws_access_key_id"),
            "AWS_SECRET_ACCESS_KEY": password or extra.get("aws_secret_access_key"),
            "AWS_SESSION_TOKEN": extra.get("aws_session_token"),
            "AWS_PROFILE": extra.get("profile_name"),
            "AWS_ROLE_ARN": extra.get("role_arn"),
            "AWS_REGION": extra.get("region_name"),
            "AWS_ENDPOINT_URL": extra.get("endpoint_url"),
        }
    elif scheme == "gs":
        key = extra.get("keyfile_dict")
        variables = {
            "GOOGLE_APPLICATION_CREDENTIALS": extra.get("key_path"),
            "GOOGLE_CREDENTIALS": json.dumps(key) if isinstance(key, dict) else key,
        }
    elif scheme == "abfss":
        tenant = extra.get("tenant_id")  # with one, the login is an application's and not an account's
        variables = {
            "AZURE_STORAGE_CONNECTION_STRING": extra.get("connection_string"),
            "AZURE_STORAGE_SAS_TOKEN": extra.get("sas_token"),
            "AZURE_TENANT_ID": tenant,
            "AZURE_CLIENT_ID" if tenant else "AZURE_STORAGE_ACCOUNT": login,
            "AZURE_CLIENT_SECRET" if tenant else "AZURE_STORAGE_KEY": password
            or extra.get("shared_access_key"),
        }
    return {name: str(value) for name, value in variables.items() if value}
