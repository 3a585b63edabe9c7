"""Serves a run's report to users who may read the DAG: a browser will not follow a link to a file."""

import logging
from typing import Any

from airflow.plugins_manager import AirflowPlugin

from dac_tasks.artifacts.runs import PLAN, REPORT
from dac_tasks.errors import DacError
from dac_tasks.orchestration.links import REPORTS
from dac_tasks.storage import Location, StoreUnavailable


def _report_at(place: str) -> bytes | None:
    from dac_tasks.orchestration.connections import use_airflow_connections

    use_airflow_connections()
    try:
        path = Location.of(place)
        # An XCom can be edited, so it must not be able to name just any file.
        return path.read_bytes() if path.name == REPORT and (path.parent / PLAN).exists() else None
    except (OSError, DacError, StoreUnavailable) as error:
        logging.getLogger(__name__).warning("A report cannot be served: %s", error)
        return None


def _report_app() -> Any:
    from airflow.api_fastapi.core_api.security import requires_access_dag
    from airflow.models.xcom import XComModel
    from airflow.utils.session import create_session
    from fastapi import Depends, FastAPI, HTTPException
    from fastapi.responses import HTMLResponse

    app = FastAPI(openapi_url=None)

    @app.get("/{dag_id}/{run_id:path}", dependencies=[Depends(requires_access_dag("GET"))])
    def report(dag_id: str, run_id: str) -> HTMLResponse:
        with create_session() as session:
            query = XComModel.get_many(run_id=run_id, key="report", task_ids="publish", dag_ids=dag_id)
            stored = session.execute(query.with_only_columns(XComModel.value)).first()
        if (page := _report_at(str(XComModel.deserialize_value(stored)) if stored else "")) is None:
            raise HTTPException(404, "This run has no report, or this server cannot read its output folder.")
        # The sandbox keeps the page's script away from the Airflow session.
        return HTMLResponse(page, headers={"Content-Security-Policy": "sandbox allow-scripts"})

    return app


class _LazyApp:
    """Every Airflow process loads plugins, and only the API server should pay for importing its parts."""

    _app: Any = None

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        self._app = self._app or _report_app()
        await self._app(scope, receive, send)


class ReportPlugin(AirflowPlugin):
    name = "dac"
    fastapi_apps = [{"app": _LazyApp(), "url_prefix": REPORTS, "name": "DAC reports"}]
