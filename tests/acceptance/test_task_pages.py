"""The commands of the docs' task pages, as a reader would paste them."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pyspark
import pytest
from deltalake import write_deltalake
from lakes import orders
from sites import numeric_python
from watching import DAC, free_port

from dac_tasks.artifacts import published
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.storage import Location

pytestmark = pytest.mark.acceptance
DOCS = Path(__file__).resolve().parents[2] / "docs"


def follow(page, folder, **variables):
    """Runs the page's blocks of shell and Python in turn, and gives all that they print."""
    environment = os.environ | {"PATH": f"{DAC.parent}{os.pathsep}{os.environ['PATH']}"} | variables
    options = {"cwd": folder, "env": environment, "text": True, "stdout": subprocess.PIPE}
    printed = ""
    for language, code in re.findall(r"^```(sh|python)\n(.*?)^```", (DOCS / page).read_text(), re.M | re.S):
        if code.startswith("dac up"):  # it runs until it is stopped
            with subprocess.Popen(
                ["bash", "-c", f"exec {code.strip()} --port {free_port()}"], **options
            ) as up:
                printed += up.stdout.readline()
                up.send_signal(signal.SIGINT)
            continue
        program = ["bash", "-euc"] if language == "sh" else [sys.executable, "-c"]
        done = subprocess.run([*program, code], stderr=subprocess.STDOUT, **options)
        assert done.returncode == 0, f"{page}:\n{code}\n{done.stdout}"
        printed += done.stdout
    print(printed)
    return printed


@pytest.fixture(scope="module")
def bank(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bank")
    shutil.copy(shared / "data" / "tables" / "bank-full.csv", folder)
    follow("first-model.md", folder)
    return folder


def test_a_table_becomes_a_refitted_reported_and_exported_model(bank):
    for page in ("edit-and-keep.md", "sign.md", "deploy.md"):
        follow(page, bank)
    first, signed, following = (load_model(bank / f"{name}.json") for name in ("bank", "signed", "next"))
    assert "marital" in first.columns and "job" not in first.columns
    for model in (signed, following):
        assert "marital" not in model.columns
        assert [rule.note for rule in model.rules if rule.pinned] == ["Agreed with sales"]
    assert "job" in signed.columns
    assert 0.1 < signed.cutoff < 0.3 and "Agreed with sales" in (bank / "report.html").read_text()
    assert (
        "Agreed with sales" in (bank / "score.sql").read_text()
        and (bank / "bank-mlflow" / "MLmodel").exists()
    )
    lines = [(bank / name).read_text().count("\n") for name in ("test.csv", "scores.csv")]
    assert lines == [9043, 9043]


def test_days_are_run_backfilled_edited_gated_and_rolled_back(tmp_path):
    printed = follow("run-daily.md", tmp_path)
    history = json.loads(subprocess.check_output([DAC, "history", "--json"], cwd=tmp_path))
    assert {line["day"] for line in history} == {f"day_{number}" for number in range(4)}
    assert all(line["rules"] <= 20 for line in history)  # which only the first day's command says
    standing = published.current(Location.of(tmp_path / "dac-output"))
    assert standing.day.name == "day_2" and load_model(standing.model).rules[0].pinned
    assert "http://127.0.0.1" in printed


def test_a_bucket_a_sites_spark_a_table_and_a_session(bank, bucket, tmp_path):
    rows = orders(3000).rename_columns({"day": "ordered_on", "label": "returned"})
    write_deltalake(tmp_path / "orders", rows, partition_by="ordered_on")
    follow(
        "cluster.md",
        bank,
        BUCKET=str(bucket),
        SPARK=str(Path(pyspark.__file__).parent),
        MASTER="local[2]",
        EXECUTOR_PYTHON=str(numeric_python(tmp_path / "python")),
        TABLE=str(tmp_path / "orders"),
        SPARK_LOCAL_IP="127.0.0.1",
    )
    assert load_model(published.model_path(bucket / "dac")).preset == "scorecard"
    assert published.current(bucket / "orders").day.name == "2026-03-03"
    assert "poutcome" in load_model(bank / "bank-spark.json").columns
