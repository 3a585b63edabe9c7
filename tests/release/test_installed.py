"""DAC installed into an empty environment outside the checkout, and run there."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
UV = [sys.executable, "-m", "uv", "--quiet"]


def wheel(folder):
    subprocess.run([*UV, "build", "--out-dir", folder, CHECKOUT], check=True)
    (built,) = folder.glob("*.whl")
    tops = {name.split("/")[0] for name in zipfile.ZipFile(built).namelist()}
    assert {top for top in tops if not top.endswith(".dist-info")} == {"dac_tasks"}
    return built


def git_url(folder):
    return f"git+{CHECKOUT.as_uri()}"


@pytest.mark.parametrize(
    "source",
    [pytest.param(wheel, marks=pytest.mark.wheel), pytest.param(git_url, marks=pytest.mark.acceptance)],
)
def test_it_runs_the_dag_on_real_days(source, tmp_path, shared):
    programs = tmp_path / "environment" / "bin"
    subprocess.run([*UV, "venv", "--python", sys.executable, programs.parent], check=True)
    install = [
        "pip",
        "install",
        "--python",
        programs / "python",
        "--constraint",
        CHECKOUT / "constraints.txt",
    ]
    subprocess.run([*UV, *install, source(tmp_path)], check=True)

    variables = {
        name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PYSPARK"))
    }
    command = [
        programs / "dac",
        "run",
        shared / "data" / "criteo-kaggle",
        "--window-days",
        "2",
        "--folds",
        "2",
    ]
    result = json.loads(subprocess.check_output([*command, "--json"], cwd=tmp_path, env=variables))
    assert result["auroc"] > 0.72 and result["window"] == ["day_4", "day_5"]
    assert Path(result["report"]).is_relative_to(tmp_path / "dac-output") and Path(result["report"]).exists()
