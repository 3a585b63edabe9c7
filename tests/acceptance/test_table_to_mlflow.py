"""From a synthetic Delta table on an S3 server, through the real scheduler, to MLflow's own servers."""

import contextlib
import io
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import requests
from airflow_api import Airflow
from deltalake import write_deltalake
from lakes import orders
from using_helpers import SCORECARD, saved
from watching import DAC, family, free_port, wait_for

from dac_tasks.artifacts import published
from dac_tasks.artifacts.runs import runs_in
from dac_tasks.export.mlflow_model import imported_mlflow
from dac_tasks.orchestration.embedded import home
from dac_tasks.storage import Location

pytestmark = pytest.mark.acceptance

UV = [sys.executable, "-m", "uv", "--quiet"]
QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "1",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
}


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    """Of an environment that has only what an export asks for."""
    folder = tmp_path_factory.mktemp("mlflow")
    subprocess.run(
        [DAC, "export", saved(SCORECARD, folder), "--format", "mlflow", "--to", folder / "model"], check=True
    )
    python = folder / "environment" / "bin" / "python"
    subprocess.run([*UV, "venv", "--python", sys.executable, python.parents[1]], check=True)
    subprocess.run(
        [*UV, "pip", "install", "--python", python, "-r", folder / "model" / "requirements.txt"], check=True
    )
    absent = (
        "import importlib.util as u; assert not any(map(u.find_spec, ['dac_tasks', 'airflow', 'pyspark']))"
    )
    subprocess.run([python, "-I", "-c", absent], check=True)
    return python.parent


@contextlib.contextmanager
def mlflow_serving(programs, folder, *arguments, **variables):
    """Yields its URL."""
    port, session = free_port(), requests.Session()
    session.trust_env = False
    command = [
        programs / "mlflow",
        *map(str, arguments),
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--workers",
        "1",
    ]
    own = QUIET | variables | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}", "HOME": str(folder)}
    server = subprocess.Popen(command, cwd=folder, env=own)

    def answers():
        assert server.poll() is None
        with contextlib.suppress(requests.ConnectionError):
            return session.get(f"http://127.0.0.1:{port}/health").ok

    try:
        wait_for(answers, 180)
        yield f"http://127.0.0.1:{port}"
    finally:
        home.stop(family(server))


def served(url, rows):
    body = {"dataframe_split": json.loads(rows.to_json(orient="split", index=False, date_format="iso"))}
    return requests.post(f"{url}/invocations", json=body, proxies={"http": ""})


def test_an_export_is_served_where_dac_is_not_installed(programs, dac, tmp_path):
    rows = pd.DataFrame({"colour": ["red", None, "é"], "code": [7, 8, 9], "age": [31, None, 5], "other": 0})
    rows.to_parquet(tmp_path / "rows")
    expected = dac("score", saved(SCORECARD, tmp_path), tmp_path / "rows")
    model = programs.parents[1] / "model"
    with mlflow_serving(programs, tmp_path, "models", "serve", "-m", model, "--env-manager", "local") as url:
        found = pd.DataFrame(served(url, rows).json()["predictions"])
        refusal = served(url, rows.assign(age="old"))
    np.testing.assert_allclose(found["score"], expected.column(), rtol=0, atol=1e-9)
    assert list(found["prediction"]) == [row["prediction"] for row in expected.rows]
    assert refusal.status_code == 400 and "which is not a number" in refusal.text


def test_a_backfill_over_a_table_by_day_moves_the_alias(programs, bucket, tmp_path, monkeypatch):
    monkeypatch.setenv("DAC_SCHEDULE", "none")
    source, output, rows = bucket / "orders", tmp_path / "out", orders(9000)
    write_deltalake(str(source), rows, partition_by="day", storage_options={"allow_http": "true"})
    store = "--backend-store-uri", f"sqlite:///{tmp_path}/mlflow.db"
    with mlflow_serving(programs, tmp_path, "server", *store) as uri:
        flags = [
            "--day-column=day",
            "--window-days=2",
            "--folds=2",
            "--settle-seconds=0",
            f"--mlflow-uri={uri}",
        ]
        up = [DAC, "up", "--input", str(source), "--output", output, "--port", str(free_port()), *flags]
        with subprocess.Popen(up, stdout=subprocess.PIPE, text=True) as process:
            try:
                url, _, password = (process.stdout.readline().split()[-1] for _ in range(3))
                wait_for(lambda: "dac_train" in Airflow(url, password).dag_ids())
                days = ["--from", "2026-03-01", "--to", "2026-03-03"]
                results = json.loads(
                    subprocess.check_output([DAC, "backfill", *days, "--output", output, "--json"])
                )
            finally:
                process.send_signal(signal.SIGINT)
        dates = rows["day"].to_pandas().astype(str)
        assert [result["rows"] for result in results] == [dates.isin(one["window"]).sum() for one in results]
        assert [len(run.receipt("validate")["reused"]) for run in runs_in(output)] == [1, 1, 0]
        assert all(result["auroc"] > 0.7 and not result["notes"] for result in results)

        version = imported_mlflow().MlflowClient(uri).get_model_version_by_alias("dac", "current")
        assert (version.version, version.description) == (
            "3",
            str(published.current(Location.of(output)).model),
        )
        by_alias = "models", "serve", "-m", "models:/dac@current", "--env-manager", "local"
        with mlflow_serving(programs, tmp_path, *by_alias, MLFLOW_TRACKING_URI=uri) as url:
            found = pd.DataFrame(served(url, some := rows.slice(0, 200).to_pandas()).json()["predictions"])
    some.to_parquet(tmp_path / "rows")
    expected = pd.read_csv(io.BytesIO(subprocess.check_output([DAC, "score", output, tmp_path / "rows"])))
    np.testing.assert_allclose(found["score"], expected["score"], rtol=0, atol=1e-9)
