"""SIGKILL in each stage that writes, on a bucket that also spoils a tenth of the requests."""

import contextlib
import os
import subprocess
import sys

import psutil
import pytest
from pipelines import SPARK_STAGES, manifests, model_bytes, planned, trained, write_days
from watching import family

from dac_tasks.artifacts import published
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.pruning import prune
from dac_tasks.orchestration.submitting.submission import submission
from dac_tasks.runtime.resources import resource_folder
from dac_tasks.stages.job import run_stage
from dac_tasks.stages.publish import publish

pytestmark = pytest.mark.acceptance

SETTINGS = {"preset": "scorecard", "folds": 2, "bags": 3, "window_days": 1}
PUBLISH = """
import sys
from dac_tasks.artifacts.runs import Run
from dac_tasks.stages.publish import publish
from dac_tasks.storage import Location
publish(Run.load(Location.of(sys.argv[1])))
"""


def killed_at_put(faults, marker, command, variables=None):
    """Kills the command's whole family as it writes there. The write itself still arrives."""

    def kill(method, path):
        if method == "PUT" and marker in path:
            for member in family(job):
                with contextlib.suppress(psutil.Error):
                    member.kill()
            return "cut after"

    with subprocess.Popen(command, env=os.environ | (variables or {})) as job:
        faults.before = kill
    faults.before = lambda *_: None
    assert job.returncode == -9


def test_each_stage_killed_while_it_writes_spoils_nothing(spark, bucket, faults, tmp_path):
    days, output = write_days(bucket / "days", ["day_0", "day_1"], rows=3000), bucket / "out"
    expected = model_bytes(trained(spark, days, tmp_path / "out", day="day_1", **SETTINGS))
    trained(spark, days, output, day="day_0", **SETTINGS)
    standing = published.current(output)
    faults.share = 0.1

    run = planned(days, output, day="day_1", **SETTINGS)
    program, conf, variables = submission("local[2]", {}, False, tmp_path / "scratch")
    submit = [program.path, "--master", "local[2]"]
    submit += [text for name, value in conf.items() for text in ("--conf", f"{name}={value}")]
    for stage in run.stages[:-1]:
        before, job = manifests(output), resource_folder("spark_jobs") / f"{stage}.py"
        killed_at_put(faults, f"/artifacts/{stage}/", [*submit, job, str(run.folder)], variables)
        assert manifests(output) == before and published.current(output) == standing
        run_stage(SPARK_STAGES[stage], spark, run)
    for marker in ("/published/models/", "/published/log/", "/published/days/", "/current.json"):
        killed_at_put(faults, marker, [sys.executable, "-c", PUBLISH, str(run.folder)])
        assert load_model(published.current(output).model).rules
    assert publish(run)["current"] and published.model_path(output).read_bytes() == expected
    assert len(faults.spoilt) > 100

    leftovers = prune(output, keep=2, dry_run=False)
    assert sorted(place.parts[-3] for place, _ in leftovers) == sorted(run.stages[:-1])
    assert run.artifact("evaluate")
