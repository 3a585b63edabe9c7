"""Lets URLs name the connections of the Airflow that this process belongs to."""

from airflow.sdk import BaseHook
from airflow.sdk.exceptions import AirflowNotFoundException

from dac_tasks.errors import DacError
from dac_tasks.storage.access import find_connections_with
from dac_tasks.storage.connections import Connection


def use_airflow_connections() -> None:
    find_connections_with(_connection)


def _connection(name: str) -> Connection:
    try:
        found = BaseHook.get_connection(name)
    except AirflowNotFoundException:
        raise DacError(
            f"Airflow has no connection {name}, which a URL names. Add it, or leave `{name}@` out of the URL."
        ) from None
    return {"login": found.login, "password": found.password, "host": found.host} | found.extra_dejson
