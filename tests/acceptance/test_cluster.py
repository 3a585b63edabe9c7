"""
The compose file's own commands and settings, run on loopback with PostgreSQL, an S3 server and a Spark
cluster. The workers have no keys, and cannot see DAC's code or the driver's folders.
"""

import contextlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import compose_file
import psutil
import pytest
from airflow_api import Airflow
from pipelines import model_bytes, trained
from sites import Site
from stores import SECRET, copied, program, use_s3
from watching import family, free_port, wait_for

from dac_tasks.orchestration.embedded import home
from dac_tasks.runtime.resources import PACKAGE, resource_folder
from dac_tasks.storage import Location

pytestmark = pytest.mark.acceptance

SETTINGS = {"preset": "paper", "bags": 12, "sample_ratio": 0.5}


# Covers the folders named before -- with empty ones, for the command after it alone.
HIDING = 'while [ "$1" != -- ]; do mount -t tmpfs none "$1" || exit; shift; done; shift; exec "$@"'


class Stack:
    """Changes only what differs without containers: host names, ports and paths."""

    def __init__(self, folder, postgres):
        database = urlsplit(postgres)
        self.folder, self.services, self.processes = folder, compose_file.services(), {}
        self.variables = {
            "POSTGRES_PASSWORD": database.password,
            "S3_PASSWORD": SECRET,
            "DAC_SCHEDULE": "none",
        }
        self.driver, self.site = folder / "driver", Site(folder / "site")
        self.driver.mkdir()
        self.replacements = {
            "/var/lib/airflow": self.driver / "airflow",
            "/var/lib/s3": folder / "s3",
            "/opt/dac": PACKAGE.parent,
            "/home/dac/spark-worker-1": folder / "work-1",
            "/home/dac/spark-worker-2": folder / "work-2",
            **dict.fromkeys(self.services, "127.0.0.1"),
            **{port: free_port() for port in ("8080", "7077", "8090", "8091", "8092", "9000")},
            "5432": database.port,
        }
        inherited = home.environment(folder).items()
        self.base = {name: value for name, value in inherited if not re.search("AIRFLOW|AWS|PYSPARK", name)}
        self.base["PATH"] += os.pathsep + str(Path(program("minio")).parent)
        self.base["AWS_EC2_METADATA_DISABLED"] = "true"
        self.base["PYSPARK_DRIVER_PYTHON"] = sys.executable  # with which Spark's scripts find their home

    def localised(self, text):
        text = re.sub(r"\$\{(\w+):[-?]([^}]*)\}", lambda found: self.variables.get(found[1], found[2]), text)
        pattern = rf"(?<![\w-])({'|'.join(self.replacements)})(?![\w-])"
        return re.sub(pattern, lambda found: str(self.replacements[found[1]]), text)

    def spawn(self, name, command):
        own = {key: self.localised(value) for key, value in self.services[name]["environment"].items()}
        command, place = list(map(self.localised, command)), self.folder
        if name.startswith("airflow"):
            own, place = own | self.site.variables | {"TMPDIR": str(self.driver)}, self.driver
        elif name.startswith("spark-worker"):
            hidden = [self.driver, self.folder / "s3", PACKAGE, resource_folder("spark_jobs")]
            command = [
                "unshare",
                "--map-root-user",
                "--mount",
                "sh",
                "-c",
                HIDING,
                "sh",
                *hidden,
                "--",
                *command,
            ]
        with (self.folder / f"{name}.log").open("a") as log:
            return subprocess.Popen(command, env=self.base | own, stdout=log, stderr=log, cwd=place)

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
        (log,) = self.driver.glob(f"airflow/logs/dag_id=dac_train/run_id={run_id}/task_id={task}/*.log")
        return log.read_text()

    def searching(self, worker):
        """The worker's executor, once it has matched a student's rules in a shard."""
        for member in family(self.processes[worker]):
            with contextlib.suppress(psutil.Error):
                if "pyspark.daemon" in member.cmdline() and member.parent().name() == "java":
                    folders = member.environ()["SPARK_LOCAL_DIRS"].split(",")
                    if any(any(Path(folder).glob("dac-shard-*/matches *")) for folder in folders):
                        return member.parent()
        return None


@pytest.fixture
def stack(tmp_path, shared, postgres, monkeypatch):
    started = Stack(tmp_path, postgres)
    use_s3(monkeypatch, started.replacements["9000"])
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dac")
    try:
        first = ("s3-server", "airflow-init", "spark-master")
        started.start(*first)
        started.start(*(started.services.keys() - {"database", *first}))
        copied(shared / "data" / "criteo-kaggle", Location.of("s3://dac/days"))
        yield started
    finally:
        home.stop([member for process in started.processes.values() for member in family(process)[:1]])


def check_that_both_workers_search_and_that_one_may_fail(stack, api, spark, days):
    settings = {"day": "day_0", "folds": 2, "task_memory": 64}  # too little for one task to hold the day
    run_id = api.trigger(**settings)

    def both_search():
        assert not api.tasks(run_id)["publish"]["state"]
        return stack.searching("spark-worker-1") and stack.searching("spark-worker-2")

    wait_for(both_search, 900)
    stack.searching("spark-worker-1").kill()
    assert api.outcome(run_id) == "success"
    log = stack.log(run_id, "weigh")
    assert "Lost executor" in log and "all rows: round 2, " in log
    local = trained(spark, days, stack.folder / "local scorecard", preset="scorecard", **settings).summary()
    assert local["auroc"] > 0.7
    assert float(api.xcom(run_id, "publish", "auroc")) == pytest.approx(local["auroc"], abs=0.002)


def test_the_model_of_a_cluster_that_loses_a_worker_equals_local_modes(stack, spark, tmp_path, shared):
    passwords = json.loads(
        (stack.driver / "airflow" / "simple_auth_manager_passwords.json.generated").read_text()
    )
    api = Airflow(stack.localised("http://airflow-api-server:8080"), passwords["admin"])
    wait_for(lambda: "dac_train" in api.dag_ids())
    api.call("/dags/dac_train", {"is_paused": False}, "PATCH")
    days = shared / "data" / "criteo-kaggle"
    check_that_both_workers_search_and_that_one_may_fail(stack, api, spark, days)
    mined = Location.of("s3://dac/output/artifacts/mine")
    mined.remove_folder()
    run_id = api.trigger(day="day_1", **SETTINGS)

    def files_mined():
        return [entry.name for entry in mined.descendants() if not entry.is_folder]

    wait_for(lambda: api.tasks(run_id)["mine"]["state"] or api.tasks(run_id)["publish"]["state"], pause=3)
    wait_for(files_mined, pause=0.05)
    for member in family(stack.processes["spark-worker-1"]):
        with contextlib.suppress(psutil.Error):
            member.kill()
    assert "manifest.json" not in files_mined()

    assert api.outcome(run_id) == "success"
    assert "Lost executor" in stack.log(run_id, "mine")
    local = trained(spark, days, tmp_path / "local", until="consolidate", day="day_1", **SETTINGS)
    assert Location.of(api.xcom(run_id, "publish", "model")).read_bytes() == model_bytes(local)

    (stack.driver / "model.json").write_bytes(model_bytes(local))
    api.call("/dags/dac_score", {"is_paused": False}, "PATCH")
    run_id = api.trigger("dac_score", model=str(stack.driver / "model.json"))
    assert api.outcome(run_id, "dac_score") == "success"
    assert Location.of(api.xcom(run_id, "score", "scores", "dac_score")).children()

    for job in stack.site.jobs():
        assert (job["spark.submit.deployMode"], job["spark.cores.max"]) == ("client", "32")
        assert job["spark.executorEnv.PYTHONPATH"] == "/site/libraries"
    logs = [
        *stack.driver.glob("airflow/logs/**/*.log"),
        *tmp_path.glob("*.log"),
        *tmp_path.glob("work-*/*/*/std*"),
    ]
    assert len(logs) > 30 and not any(SECRET.encode() in log.read_bytes() for log in logs)
