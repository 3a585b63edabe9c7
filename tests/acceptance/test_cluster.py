"""The compose file's own commands and settings, run on loopback with PostgreSQL and a Spark cluster."""

import contextlib
import importlib.metadata
import json
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path
from urllib.parse import urlsplit

import compose_file
import psutil
import pytest
from airflow_api import Airflow
from pipelines import model_bytes, trained
from watching import family, free_port, wait_for

from dac_tasks.orchestration import home
from dac_tasks.resources import PACKAGE

pytestmark = pytest.mark.acceptance

SETTINGS = {"preset": "paper", "bags": 12, "sample_ratio": 0.5}


def numeric_python(folder):
    """A Python with the numeric libraries alone: no Airflow, Great Expectations, pandas or DAC."""
    venv.create(folder, symlinks=True)
    (site,) = folder.glob("lib/*/site-packages")
    for name in ("numpy", "scipy", "numba", "llvmlite", "pyarrow"):
        distribution = importlib.metadata.distribution(name)
        for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            (site / top).symlink_to(distribution.locate_file(top))
    return folder / "bin" / "python"


class Stack:
    """Changes only what differs without containers: host names, ports and paths."""

    def __init__(self, folder, days, postgres):
        database = urlsplit(postgres)
        self.folder, self.services, self.processes = folder, compose_file.services(), {}
        self.variables = {"POSTGRES_PASSWORD": database.password, "DAC_SCHEDULE": "none"}
        self.replacements = {
            "/var/lib/airflow": folder / "airflow",
            "/data/input": days,
            "/data/output": folder / "output",
            "/opt/dac": PACKAGE.parent,
            "/home/dac/spark-worker-1": folder / "work-1",
            "/home/dac/spark-worker-2": folder / "work-2",
            **dict.fromkeys(self.services, "127.0.0.1"),
            **{port: free_port() for port in ("8080", "7077", "8090", "8091", "8092")},
            "5432": database.port,
        }
        self.base = {name: value for name, value in home.environment(folder).items() if "AIRFLOW" not in name}
        self.base["PYSPARK_PYTHON"] = str(numeric_python(folder / "executors"))
        self.base["PYSPARK_DRIVER_PYTHON"] = sys.executable  # with which Spark's scripts find their home

    def localised(self, text):
        text = re.sub(r"\$\{(\w+):[-?]([^}]*)\}", lambda found: self.variables.get(found[1], found[2]), text)
        pattern = rf"(?<![\w-])({'|'.join(self.replacements)})(?![\w-])"
        return re.sub(pattern, lambda found: str(self.replacements[found[1]]), text)

    def spawn(self, name, command):
        own = {key: self.localised(value) for key, value in self.services[name]["environment"].items()}
        with (self.folder / f"{name}.log").open("a") as log:
            return subprocess.Popen(
                map(self.localised, command), env=self.base | own, stdout=log, stderr=log, cwd=self.folder
            )

    def start(self, *names):
        for name in names:
            self.processes[name] = self.spawn(name, self.services[name]["command"])
        for name in names:
            if check := self.services[name].get("healthcheck"):
                wait_for(
                    lambda name=name, check=check: self.spawn(name, check["test"][1:]).wait() == 0,
                    300,
                    pause=5,
                )
            else:
                assert self.processes.pop(name).wait() == 0

    def log(self, run_id, task):
        (log,) = self.folder.glob(f"airflow/logs/dag_id=dac_train/run_id={run_id}/task_id={task}/*.log")
        return log.read_text()

    def searching(self, worker):
        """The worker's executor, once it has matched parents in a shard."""
        for member in family(self.processes[worker]):
            with contextlib.suppress(psutil.Error):
                if "pyspark.daemon" in member.cmdline() and member.parent().name() == "java":
                    folders = member.environ()["SPARK_LOCAL_DIRS"].split(",")
                    if any(any(Path(folder).glob("dac-shard-*/parents")) for folder in folders):
                        return member.parent()
        return None


@pytest.fixture
def stack(tmp_path, shared, postgres):
    started = Stack(tmp_path, shared / "data" / "criteo-kaggle", postgres)
    try:
        started.start("airflow-init", "spark-master")
        started.start(*(started.services.keys() - {"database", "airflow-init", "spark-master"}))
        yield started
    finally:
        home.stop([member for process in started.processes.values() for member in family(process)[:1]])


def check_that_both_workers_search_and_that_one_may_fail(stack, api, spark, days):
    settings = {"day": "day_0", "folds": 2, "task_memory": 64}  # too little for one task to hold the day
    run_id = api.trigger(**settings)
    wait_for(lambda: stack.searching("spark-worker-1") and stack.searching("spark-worker-2"), 900)
    stack.searching("spark-worker-1").kill()
    assert api.outcome(run_id) == "success"
    log = stack.log(run_id, "weigh")
    assert "Lost executor" in log and "all rows: round 2, " in log
    local = trained(spark, days, stack.folder / "local scorecard", preset="scorecard", **settings).summary()
    assert local["auroc"] > 0.7
    assert float(api.xcom(run_id, "publish", "auroc")) == pytest.approx(local["auroc"], abs=0.002)


def test_the_model_of_a_cluster_that_loses_a_worker_equals_local_modes(stack, spark, tmp_path, shared):
    passwords = json.loads(
        (tmp_path / "airflow" / "simple_auth_manager_passwords.json.generated").read_text()
    )
    api = Airflow(stack.localised("http://airflow-api-server:8080"), passwords["admin"])
    wait_for(lambda: "dac_train" in api.dag_ids())
    api.call("/dags/dac_train", {"is_paused": False}, "PATCH")
    days = shared / "data" / "criteo-kaggle"
    check_that_both_workers_search_and_that_one_may_fail(stack, api, spark, days)
    shutil.rmtree(tmp_path / "output" / "artifacts" / "mine")
    run_id = api.trigger(day="day_1", **SETTINGS)

    def mining():
        assert api.call(f"/dags/dac_train/dagRuns/{run_id}")["state"] != "failed"
        return any(tmp_path.glob("output/artifacts/mine/*/draft-*"))

    wait_for(mining)
    wait_for(lambda: any(tmp_path.glob("output/artifacts/mine/*/draft-*/bag-*")), pause=0.05)
    for member in family(stack.processes["spark-worker-1"]):
        with contextlib.suppress(psutil.Error):
            member.kill()
    assert not any(tmp_path.glob("output/artifacts/mine/*/manifest.json"))

    assert api.outcome(run_id) == "success"
    assert "Lost executor" in stack.log(run_id, "mine")
    local = trained(spark, days, tmp_path / "local", until="consolidate", day="day_1", **SETTINGS)
    assert Path(api.xcom(run_id, "publish", "model")).read_bytes() == model_bytes(local)
