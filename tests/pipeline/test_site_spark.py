"""Choosing a Spark, and what a node needs. `make acceptance` runs real ones."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from acceptance.sites import numeric_python

from dac_tasks.errors import DacError
from dac_tasks.orchestration.submitting.sparks import SparkChoice, SparkSubmit
from dac_tasks.runtime.spark_versions import check_spark_version
from dac_tasks.stages.workers.executors import packed_code
from dac_tasks.stages.workers.session import few_tasks

USE_A_COMPILED_FUNCTION = """
import pyarrow as pa
from dac_tasks.rules.mining import sifting
sifting.text_hashes(pa.array(list("aab")))
print(sifting.__file__)
"""


def installed(program, jars, text=""):
    jars.mkdir(parents=True)
    program.parent.mkdir(exist_ok=True)
    program.write_text(f"#!/bin/sh\n{text}\n")
    program.chmod(0o755)
    return str(program)


@pytest.mark.parametrize("version", ["3.5.0", "3.5.1-amzn-0", "4.0.0.dev2", "4.3.9"])
def test_the_versions_in_range_pass(version):
    assert check_spark_version(version, "spark-submit") is None


@pytest.mark.parametrize("version", ["2.4.8", "3.4.4", "4.4.0", "4.10.0"])
def test_another_version_is_refused_before_any_work(tmp_path, dac, version):
    banner = f"echo '   /___/ .__/\\_,_/_/ /_/\\_\\   version {version}\nUsing Scala version 2.12.18' >&2"
    program = installed(tmp_path / "bin" / "spark-submit", tmp_path / "jars", banner)
    for command in (["run", "days"], ["up"]):
        result = dac(*command, "--output", tmp_path / "out", "--spark-submit", program)
        assert result.status == 1 and f"is Spark {version}, and DAC runs on Spark 3.5 to 4.3" in result.err
    assert not (tmp_path / "out").exists()


def test_a_spark_in_another_environment_keeps_its_own_home(tmp_path):
    home = tmp_path / "lib" / "python3.11" / "site-packages" / "pyspark"
    program = installed(tmp_path / "bin" / "spark-submit", home / "jars")
    assert SparkSubmit.named(program).variables()["SPARK_HOME"] == str(home)
    with pytest.raises(DacError, match="is not a spark-submit"):
        SparkSubmit.named(sys.executable)


def test_the_sites_master_is_the_default_and_cores_cap_a_cluster(tmp_path, monkeypatch):
    program = installed(tmp_path / "bin" / "spark-submit", tmp_path / "jars")
    monkeypatch.setenv("SPARK_CONF_DIR", str(tmp_path))
    assert SparkChoice(program, cores=3).fields() == {"host": "local[3]", "extra": {"spark-submit": program}}
    (tmp_path / "spark-defaults.conf").write_text(
        "# spark.master yarn\nspark.master  spark://127.0.0.1:7077\n"
    )
    assert SparkChoice(program, cores=3).fields() == {
        "host": "spark://127.0.0.1:7077",
        "extra": {"spark-submit": program, "cores": 3},
    }


def test_shipped_code_compiles_on_its_node_also_where_nothing_else_can_be_written(tmp_path):
    (tmp_path / "node").mkdir()
    variables = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "XDG"))}
    variables |= {
        "PYTHONPATH": str(packed_code(tmp_path)),
        "TMPDIR": str(tmp_path / "node"),
        "HOME": os.devnull,
    }

    def source():
        command = [sys.executable, "-c", USE_A_COMPILED_FUNCTION]
        return Path(subprocess.check_output(command, env=variables, cwd=tmp_path, text=True).strip())

    unpacked = source()
    assert unpacked.is_relative_to(tmp_path / "node") and any(unpacked.parent.glob("__pycache__/*.nbi"))
    # A file where each cache folder would be stops even root, as a read-only installation does.
    for cache in list((tmp_path / "node").rglob("__pycache__")):
        cache.rename(cache.with_name("moved")).with_name("__pycache__").touch()
    unpacked.unlink()  # as a cleaner of temporary files might
    assert source() == unpacked and any((tmp_path / "node").glob("*/numba/*/*.nbi"))


def test_executors_with_the_numeric_libraries_alone_read_a_legacy_code_page(tmp_path):
    (tmp_path / "t.csv").write_bytes("town,label\nМосква,1\nКазань,0\nЕкатеринбург,0\n".encode("cp1251"))
    program = """
import dac_tasks.stages.checking.suites, dac_tasks.artifacts.model_file, dac_tasks.artifacts.runs
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.settings import Settings
print(ascii(read_labelled(["t.csv"], Settings()).rows["town"][0].as_py()))
"""
    variables = {"PYTHONPATH": str(packed_code(tmp_path)), "TMPDIR": str(tmp_path)}
    command = [numeric_python(tmp_path / "python"), "-c", program]
    assert subprocess.check_output(command, cwd=tmp_path, env=variables, text=True).strip() == ascii("Москва")


@pytest.mark.parametrize(
    ("own", "tasks"),
    [
        ({"dynamicAllocation.enabled": "false"}, 6),
        ({"dynamicAllocation.maxExecutors": "10", "executor.cores": "4"}, 40),
        ({"dynamicAllocation.maxExecutors": "10", "executor.cores": "4", "cores.max": "16"}, 16),
        ({"executor.cores": "4"}, 100),
    ],
)
def test_a_job_has_tasks_for_the_executors_that_it_may_be_given(own, tasks):
    pairs = {f"spark.{name}": value for name, value in ({"dynamicAllocation.enabled": "true"} | own).items()}
    conf = SimpleNamespace(get=pairs.get, contains=pairs.__contains__)
    context = SimpleNamespace(master="yarn", defaultParallelism=2, getConf=lambda: conf)
    assert few_tasks(SimpleNamespace(sparkContext=context), 100) == tasks
