"""Lets the components of `dac up` share SQLite."""

import sqlite3
from typing import Any

from sqlalchemy import event
from sqlalchemy.engine import Engine

# The seconds are a cap; SQLite gives up after 5.
CONNECT_ARGS = {"timeout": 60}


def wait_for_writers() -> None:
    """
    Airflow's backfill reads and then writes inside a savepoint. If anyone writes in between, SQLite refuses
    at once, whatever its timeout. A transaction that starts as a writer waits its turn instead.
    """
    if not event.contains(Engine, "savepoint", _begin_as_writer):
        event.listen(Engine, "savepoint", _begin_as_writer)


def _begin_as_writer(connection: Any, name: str) -> None:
    raw = connection.connection.dbapi_connection
    if isinstance(raw, sqlite3.Connection) and not raw.in_transaction:
        raw.execute("BEGIN IMMEDIATE")
