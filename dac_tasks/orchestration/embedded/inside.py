"""Steps that need Airflow's own environment: run this module with a step and its options."""

import datetime
import gc
import json
import os
import runpy
import sys
from typing import Any

from dac_tasks.orchestration import CONNECTION, CONNECTION_VARIABLE, POOL, TRAINING_DAG
from dac_tasks.runtime.importing import COLLECTOR_THRESHOLD
from dac_tasks.runtime.resources import resource_folder


def set_up(options: dict) -> None:
    """What is already there may have been edited in the UI, and changes only if an option says so."""
    from airflow.models import Connection, Pool
    from airflow.utils.db import upgradedb
    from airflow.utils.session import create_session

    upgradedb()
    if options["jvms"] or Pool.get_pool(POOL) is None:
        Pool.create_or_update_pool(POOL, options["jvms"] or 1, "Spark JVMs that DAC may run at once", False)
    with create_session() as session:
        stored = session.query(Connection).filter_by(conn_id=CONNECTION).first()
        if stored is None:
            stored = Connection(CONNECTION, "spark", host="local[*]")
            session.add(stored)
        _choose(stored, options["spark"])


def _choose(connection: Any, fields: dict) -> None:
    if fields["host"]:
        connection.conn_type, connection.host, connection.port = "spark", fields["host"], None
    connection.extra = json.dumps(connection.extra_dejson | fields["extra"])


def run_once(options: dict) -> None:
    from airflow.models import Connection
    from airflow.utils.db import initdb

    initdb()
    given = os.environ.get(CONNECTION_VARIABLE) or '{"conn_type": "spark", "host": "local[*]"}'
    is_json = given.lstrip().startswith("{")
    connection = Connection.from_json(given, CONNECTION) if is_json else Connection(CONNECTION, uri=given)
    _choose(connection, options["spark"])
    os.environ[CONNECTION_VARIABLE] = connection.as_json()
    dag = runpy.run_path(str(resource_folder("dags") / f"{TRAINING_DAG}.py"))["dag"]
    moment = datetime.datetime.fromisoformat(options["moment"])
    run = dag.test(run_after=moment, logical_date=None, run_conf=options["conf"])
    gc.freeze()  # Python would go through every object as it exits
    sys.exit(run.state != "success")


if __name__ == "__main__":
    gc.set_threshold(COLLECTOR_THRESHOLD)  # before Airflow is imported
    {"set_up": set_up, "run_once": run_once}[sys.argv[1]](json.loads(sys.argv[2]))
