import os
import subprocess
import sys
from pathlib import Path

import pytest
from pipelines import SPARK_STAGES, model_bytes, trained
from watching import family, wait_for

from dac_tasks.artifacts import published
from dac_tasks.generating import write_day
from dac_tasks.orchestration.submission import submission
from dac_tasks.resources import resource_folder
from dac_tasks.stages.job import run_stage

pytestmark = pytest.mark.acceptance


def test_a_stage_killed_while_it_writes_spoils_nothing(spark, tmp_path):
    list(write_day(tmp_path / "day_0", 100_000, seed=0, day=0))
    run = trained(spark, tmp_path / "day_0", tmp_path / "out", bags=24, sample_ratio=1)
    model, mined, standing = model_bytes(run), run.artifact("mine"), published.current(run.output)
    rules = {path.name: path.read_bytes() for path in mined.folder.iterdir()}
    files = sorted((run.output / "artifacts").rglob("*"))

    conf, variables = submission("local[2]", {}, False, run.output, tmp_path / "scratch")
    command = [Path(sys.executable).with_name("spark-submit"), "--master", "local[2]"]
    command += [text for name, value in conf.items() for text in ("--conf", f"{name}={value}")]
    command += [resource_folder("spark_jobs") / "mine.py", run.folder]
    with subprocess.Popen(command, env=os.environ | variables) as job:
        wait_for(lambda: any(mined.slot.glob("draft-*/bag-*")), seconds=300, pause=0.02)
        for member in family(job):
            member.kill()
    assert 0 < len(list(mined.slot.glob("draft-*/bag-*"))) < 24
    assert run.artifact("mine") == mined
    assert {path.name: path.read_bytes() for path in mined.folder.iterdir()} == rules
    assert published.current(run.output) == standing and standing.model.read_bytes() == model

    subprocess.run(command, env=os.environ | variables, check=True)
    run_stage(SPARK_STAGES["consolidate"], spark, run)
    assert run.artifact("mine").manifest["written"] > mined.manifest["written"]
    assert model_bytes(run) == model
    assert sorted((run.output / "artifacts").rglob("*")) == files
