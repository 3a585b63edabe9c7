"""Serves a run's report to users who may read the DAG: a browser will not follow a link to a file."""

from pathlib import Path
from typing import Any

from airflow.plugins_manager import AirflowPlugin

from dac_tasks.artifacts.runs import PLAN, REPORT
from dac_tasks.orchestration.links import REPORTS


def _report_app() -> Any:
    from airflow.api_fastapi.core_api.security import requires_access_dag
    from airflow.models.xcom import XComModel
    from airflow.utils.session import create_session
    from fastapi import Depends, FastAPI, HTTPException
    from fastapi.responses import FileResponse

    app = FastAPI(openapi_url=None)

    @app.get("/{dag_id}/{run_id:path}", dependencies=[Depends(requires_access_dag("GET"))])
    def report(dag_id: str, run_id: str) -> FileResponse:
        with create_session() as session:
            query = XComModel.get_many(run_id=run_id, key="report", task_ids="publish", dag_ids=dag_id)
            stored = session.execute(query.with_only_columns(XComModel.value)).first()
        path = Path(str(XComModel.deserialize_value(stored)) if stored else "")
        # An XCom can be edited, so it must not be able to name just any file.
        if path.name != REPORT or not path.is_file() or not path.with_name(PLAN).is_file():
            raise HTTPException(404, "This run has no report, or this server cannot read its output folder.")
        # The sandbox keeps the page's script away from the Airflow session.
        return FileResponse(path, headers={"Content-Security-Policy": "sandbox allow-scripts"})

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
