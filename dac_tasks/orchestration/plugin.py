"""Serves a run's report to users who may read its XComs: a browser will not follow a link to a file."""

import logging
import os
from typing import Any

from airflow.plugins_manager import AirflowPlugin

from dac_tasks.artifacts.runs import HISTORY, PLAN, REPORT
from dac_tasks.errors import DacError
from dac_tasks.orchestration import OWN_DATABASE_VARIABLE
from dac_tasks.orchestration.links import REPORTS
from dac_tasks.orchestration.site.limits import check_allowed
from dac_tasks.storage import Location, StoreUnavailable


def _page_at(place: str, history: bool) -> bytes | None:
    from dac_tasks.orchestration.connections import use_airflow_connections

    use_airflow_connections()
    try:
        path = Location.of(place)
        # An XCom can be edited, so it must not be able to name just any file.
        check_allowed(written=[path])
        if path.name != REPORT or not (path.parent / PLAN).exists():
            return None
        return (path.parent.parent.parent / HISTORY if history else path).read_bytes()
    except (OSError, DacError, StoreUnavailable) as error:
        logging.getLogger(__name__).warning("A report cannot be served: %s", error)
        return None


def _report_app() -> Any:
    from airflow.api_fastapi.auth.managers.models.resource_details import DagAccessEntity
    from airflow.api_fastapi.core_api.security import requires_access_dag
    from airflow.models.xcom import XComModel
    from airflow.utils.session import create_session
    from fastapi import Depends, FastAPI, HTTPException
    from fastapi.responses import HTMLResponse

    app = FastAPI(openapi_url=None)

    @app.get(
        "/{dag_id}/{run_id:path}", dependencies=[Depends(requires_access_dag("GET", DagAccessEntity.XCOM))]
    )
    def report(dag_id: str, run_id: str, history: bool = False) -> HTMLResponse:
        with create_session() as session:
            query = XComModel.get_many(
                run_id=run_id, key="report", task_ids=["validate", "publish"], dag_ids=dag_id
            )
            stored = session.execute(query.with_only_columns(XComModel.value)).first()
        if (page := _page_at(str(XComModel.deserialize_value(stored)) if stored else "", history)) is None:
            raise HTTPException(
                404, "This run has no such page yet, or this server cannot read its output folder."
            )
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

    @classmethod
    def on_load(cls, *args: Any, **options: Any) -> None:
        if os.environ.get(OWN_DATABASE_VARIABLE):
            from dac_tasks.orchestration.embedded.database import wait_for_writers

            wait_for_writers()
