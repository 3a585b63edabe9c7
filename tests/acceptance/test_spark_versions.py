"""`dac run` from and to a bucket, through the spark-submit of each Spark that is promised."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pyspark
import pytest
from needs import lacking
from pipelines import model_bytes, trained, write_days
from sites import Site, numeric_python
from stores import SECRET, copied
from watching import DAC, family, free_port, wait_for

from dac_tasks.modelling.generating import write_day
from dac_tasks.orchestration.embedded import home
from dac_tasks.storage import Location

pytestmark = pytest.mark.acceptance

SPARKS = Path(__file__).resolve().parents[2] / "build" / "sparks"


def spark_home(version):
    found = [*SPARKS.glob(f"{version}.*/pyspark")] + [Path(pyspark.__file__).parent] * (version == "4.3")
    return found[0] if found else lacking(f"Spark {version} is not installed: run `make acceptance`")


@pytest.fixture(scope="module")
def local(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    for day in range(2):
        list(write_day(folder / "days" / f"day_{day}.gz", 10_000, seed=0, day=day))
    return trained(spark, folder / "days", folder / "out", bags=3)


def dac_on(site, version, *arguments):
    command = [DAC, *map(str, arguments), "--spark-submit", spark_home(version) / "bin" / "spark-submit"]
    return subprocess.run(
        [*command, "--json"], env=os.environ | site.variables, capture_output=True, text=True
    )


def result_of(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("version", ["3.5", "4.0", "4.3"])
def test_each_spark_gives_the_local_model_through_faults(version, local, bucket, faults, tmp_path):
    site, days = Site(tmp_path / "site"), copied(local.settings.input, bucket / "clicks & views")
    faults.share = 0.1
    flags = ["--output", bucket / "out", "--preset", "paper", "--bags", 3]
    result = result_of(dac_on(site, version, "run", days, *flags))
    assert Location.of(result["model"]).read_bytes() == model_bytes(local)
    assert result["auroc"] == local.summary()["auroc"] and len(faults.spoilt) > 30
    assert [job["version"][:3] for job in site.jobs()] == [
        version
    ]  # one job runs all of a small run's stages
    (log,) = tmp_path.glob("state/dac/*/airflow/logs/*.log")
    assert "Spark-Submit cmd" in log.read_text() and SECRET not in log.read_text()


@pytest.fixture
def oldest_cluster(tmp_path):
    """Its address. Its worker has no keys."""
    port, folder = free_port(), spark_home("3.5")
    variables = {"PATH": os.environ["PATH"], "SPARK_HOME": str(folder), "SPARK_LOCAL_IP": "127.0.0.1"}
    variables |= {"SPARK_WORKER_DIR": str(tmp_path / "work"), "AWS_EC2_METADATA_DISABLED": "true"}
    url, processes = f"spark://127.0.0.1:{port}", []
    with (tmp_path / "cluster.log").open("w") as log:
        for role, ready in (
            (["master.Master", "--port", str(port)], "ALIVE"),
            (["worker.Worker", "--cores", "2", "--memory", "2g", url], "Successfully registered"),
        ):
            command = [folder / "bin" / "spark-class", f"org.apache.spark.deploy.{role[0]}"]
            command += ["--host", "127.0.0.1", "--webui-port", str(free_port()), *role[1:]]
            processes.append(subprocess.Popen(command, env=variables, stdout=log, stderr=log, cwd=tmp_path))
            wait_for(lambda ready=ready: ready in (tmp_path / "cluster.log").read_text(), 120)
    yield url
    home.stop([member for process in processes for member in family(process)[:1]])


def test_a_scorecard_on_the_oldest_sparks_own_cluster(oldest_cluster, bucket, spark, tmp_path):
    site = Site(tmp_path / "site", **{"spark.master": oldest_cluster, "spark.cores.max": 2})
    site.variables["SPARK_LOCAL_IP"] = "127.0.0.1"
    days = write_days(bucket / "days", ["day_0"], rows=12_000)  # more than a task of 16 MB may hold
    flags = ["run", days, "--output", bucket / "out", "--folds", 2, "--task-memory", 16]
    wrong = dac_on(site, "3.5", *flags, "--executor-python", tmp_path / "python-absent")
    assert wrong.returncode == 1 and "-absent, cannot be run" in wrong.stderr, wrong.stderr

    result = result_of(dac_on(site, "3.5", *flags))
    settings = {"preset": "scorecard", "folds": 2, "task_memory": 16}
    expected = trained(
        spark, write_days(tmp_path / "days", ["day_0"], rows=12_000), tmp_path / "out", **settings
    ).summary()["auroc"]
    assert result["auroc"] == pytest.approx(expected, abs=0.001) and expected > 0.6
    assert {(job["spark.master"], job["spark.cores.max"]) for job in site.jobs()} == {(oldest_cluster, "2")}


NOTEBOOK = """
import sys
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.evaluation import BinaryClassificationEvaluator
from pyspark.sql import SparkSession, functions
from dac_tasks.spark import SparkDACClassifier

rows = SparkSession.builder.getOrCreate().read.csv(sys.argv[1], header=True, inferSchema=True).repartition(3)
rows = rows.withColumn("label", (functions.col("label") == "yes").cast("int"))
Pipeline(stages=[SparkDACClassifier(task_memory=16, scratchDir=sys.argv[2])]).fit(rows).save("pipeline")
print(BinaryClassificationEvaluator().evaluate(PipelineModel.load("pipeline").transform(rows)))
"""


def test_the_estimator_on_a_cluster_whose_executors_lack_dac(oldest_cluster, bucket, tmp_path):
    python = numeric_python(tmp_path / "python", "pandas", "python-dateutil", "six", "pytz", "setuptools")
    (tmp_path / "notebook.py").write_text(NOTEBOOK)
    conf = {"pyspark.python": python, "pyspark.driver.python": sys.executable, "ui.enabled": "false"}
    command = [spark_home("3.5") / "bin" / "spark-submit", "--master", oldest_cluster]
    command += [text for name, value in conf.items() for text in ("--conf", f"spark.{name}={value}")]
    command += ["notebook.py", write_days(tmp_path / "days", ["day_0"], rows=12_000), str(bucket / "scratch")]
    variables = {"SPARK_HOME": str(spark_home("3.5")), "SPARK_LOCAL_IP": "127.0.0.1"}
    done = subprocess.run(command, env=os.environ | variables, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:]
    assert any(0.75 < float(line) < 0.9 for line in done.stdout.splitlines() if line.startswith("0."))
    assert all(entry.is_folder for entry in bucket.descendants())
