"""On MLflow's own client and SQLite store. `make acceptance` runs its servers."""

import io

import numpy as np
import pandas as pd
import pytest
from pipelines import trained, write_days
from using_helpers import ROWS, SCORECARD, saved
from watching import free_port

from dac_tasks.artifacts import published
from dac_tasks.errors import DacError
from dac_tasks.export.mlflow_model import imported_mlflow
from dac_tasks.orchestration.site.limits import check_tracking_allowed
from dac_tasks.settings import Settings
from dac_tasks.stages.publish import publish


def test_the_folder_loads_and_gives_the_columns_of_dac_score(dac, tmp_path):
    path, folder = saved(SCORECARD, tmp_path), tmp_path / "served"
    (tmp_path / "rows.csv").write_text(ROWS)
    for flags in ((), ("--scale",)):  # the second replaces the first
        assert dac("export", path, "--format", "mlflow", "--to", folder, *flags).status == 0
        loaded = imported_mlflow().pyfunc.load_model(str(folder))
        expected = pd.read_csv(io.StringIO(dac("score", path, tmp_path / "rows.csv", *flags).out))
        found = loaded.predict(pd.read_csv(tmp_path / "rows.csv"))
        pd.testing.assert_frame_equal(found, expected.drop(columns="id"), rtol=0, atol=1e-9)
    assert loaded.metadata.signature.inputs.input_names() == ["colour", "code", "age"]
    assert not [file for file in folder.rglob("*") if file.suffix in (".pkl", ".pickle")]
    assert [line.partition("=")[0] for line in (folder / "requirements.txt").read_text().split()] == [
        *("mlflow", "pandas", "tzdata")
    ]
    with pytest.raises(Exception, match="Row 0: age is 'old'"):
        loaded.predict(pd.DataFrame({"colour": ["red"], "code": [7], "age": ["old"]}))
    assert "is not a DAC export" in dac("export", path, "--format", "mlflow", "--to", tmp_path).err


def test_the_alias_follows_the_current_model(spark, dac, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # where the store puts artifacts
    days, uri = write_days(tmp_path / "days", ["day_0.csv", "day_1.csv"]), f"sqlite:///{tmp_path}/mlflow.db"
    options = {"mlflow_uri": uri, "mlflow_model": "it's churn", "folds": 2, "window_days": 1}
    runs = [trained(spark, days, tmp_path / "out", day=day, **options) for day in ("day_1", "day_0")]
    client = imported_mlflow().MlflowClient(uri)

    def current():
        return client.get_model_version_by_alias("it's churn", "current")

    assert current().description == runs[0].summary()["model"] and runs[1].summary()["notes"] == []
    logged = client.get_run(current().run_id)
    assert logged.data.metrics["auroc"] == runs[0].summary()["auroc"] and logged.data.params["folds"] == "2"
    assert {one.path for one in client.list_artifacts(current().run_id)} == {
        "model",
        "report.html",
        "summary.json",
    }
    publish(runs[0])
    assert len(client.search_runs([logged.info.experiment_id])) == len(client.search_model_versions()) == 2

    assert dac("rollback", "--output", tmp_path / "out").status == 0
    assert current().description == runs[1].summary()["model"]
    scores = imported_mlflow().pyfunc.load_model(current().source).predict(pd.read_csv(days / "day_0.csv"))
    np.testing.assert_allclose(scores["score"], dac("score", tmp_path / "out", days / "day_0.csv").column())


def test_a_server_that_is_down_does_not_lose_the_run(spark, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    days, uri = write_days(tmp_path / "days", ["day_0.csv"]), f"http://127.0.0.1:{free_port()}"
    run = trained(spark, days, tmp_path / "out", mlflow_uri=uri, folds=2)
    assert (
        published.current(run.output).is_by(run)
        and f"MLflow at {uri} was not told" in run.summary()["notes"][-1]
    )


def test_a_login_stays_out_of_plans_and_a_limited_site_chooses_the_server(monkeypatch):
    with pytest.raises(DacError, match="holds a login") as raised:
        Settings(mlflow_uri="https://me:secret@tracking.example")
    assert "secret" not in str(raised.value)
    monkeypatch.setenv("DAC_ALLOWED_OUTPUTS", "/models")
    monkeypatch.setenv("DAC_MLFLOW_URI", "https://ours.example")
    check_tracking_allowed("https://ours.example")
    with pytest.raises(DacError, match="does not let runs log"):
        check_tracking_allowed("https://theirs.example")
