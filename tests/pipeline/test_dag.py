"""The real DAG, under the embedded Airflow, with each stage sent through spark-submit."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from pipelines import manifests, rewritten
from watching import DAC, listening

from dac_tasks.artifacts.model_file import load_model
from dac_tasks.cli.main import main
from dac_tasks.orchestration.embedded import home
from dac_tasks.settings import SPECS, STAGES

DESCRIBE_DAGS = """
import json, runpy, sys
from dac_tasks.runtime.resources import resource_folder
dags = [runpy.run_path(str(path))["dag"] for path in sorted(resource_folder("dags").glob("*.py"))]
print(json.dumps({
    "modules": [name for name in sys.modules if "." not in name],
    **{dag.dag_id: {
        "doc": dag.doc_md,
        "tasks": {task.task_id: [task.doc_md, task.pool, [kind.__name__ for kind in type(task).__mro__]]
                  for task in dag.topological_sort()},
        "limits": [[task.retries, str(task.execution_timeout)] for task in dag.tasks],
        "params": {name: dag.params.get_param(name).dump() for name in dag.params},
    } for dag in dags},
}))
"""


def test_the_dags_parse_lightly_and_document_everything(tmp_path):
    variables = home.environment(tmp_path / "airflow") | {"DAC_MIN_SUPPORT": "0.01", "DAC_TIMEOUT_HOURS": "2"}
    printed = subprocess.run(
        [sys.executable, "-c", DESCRIBE_DAGS], env=variables, capture_output=True, check=True
    )
    found = json.loads(printed.stdout.splitlines()[-1])
    assert not {"pyspark", "numba", "great_expectations"} & set(found["modules"])
    tasks, params = found["dac_train"]["tasks"], found["dac_train"]["params"]
    assert list(tasks) == ["wait_for_day", *STAGES] and list(found["dac_score"]["tasks"]) == ["score"]
    assert (
        all(doc for doc, _, _ in tasks.values()) and found["dac_train"]["doc"] and found["dac_score"]["doc"]
    )
    for stage in STAGES[:-1]:
        assert tasks[stage][1] == "dac_spark" and "SparkSubmitOperator" in tasks[stage][2]
    assert found["dac_train"]["limits"] + found["dac_score"]["limits"] == [[1, "2:00:00"]] * (len(tasks) + 1)
    assert params.keys() == SPECS.keys()
    assert params["min_support"]["value"] == 0.01
    assert "above 0 and at most 1" in params["min_support"]["description"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """One run on one core, in folders whose names a template engine or a shell would act on."""
    folder = tmp_path_factory.mktemp("dag") / "{{ 7*7 }} $(x) 'é'"
    main(["generate", str(folder / "days"), "--days", "1", "--rows", "20000"])
    command = [DAC, "run", folder / "days", "--output", folder / "out", "--preset", "paper", "--bags", "4"]
    with subprocess.Popen([*command, "--cores", "1", "--json"], stdout=subprocess.PIPE, text=True) as process:
        addresses = listening(process, until=lambda: process.poll() is not None)
        result = json.loads(process.stdout.read())
    assert process.returncode == 0
    return folder, result, addresses


def test_the_dag_ends_with_a_model_and_its_auroc(finished):
    folder, result, addresses = finished
    assert (result["rows"], result["rules"]) == (20_000, len(load_model(Path(result["model"])).rules))
    assert result["auroc"] > 0.6
    assert Path(result["report"]).is_relative_to(folder / "out") and Path(result["report"]).exists()
    assert addresses and all(address.is_loopback for address in addresses)


def test_a_small_run_is_one_job_and_each_stage_has_its_artifact(finished):
    output = finished[0] / "out"
    log = min((output / "airflow" / "logs").glob("*.log")).read_text()
    assert log.count("Spark-Submit cmd") == 1
    assert {stage for stage, _ in manifests(output)} == set(STAGES) - {"weigh", "publish"}
    assert not list(output.glob("runs/*/*.ahead"))


def test_one_core_gives_the_bytes_of_dac_fit(finished, tmp_path):
    """As two cores do, in the tests of the stages."""
    folder, result, _ = finished
    flags = ["--model", str(tmp_path / "m.json"), "--preset", "paper", "--bags", "4"]
    assert main(["fit", str(folder / "days"), *flags]) == 0
    assert Path(result["model"]).read_bytes() == (tmp_path / "m.json").read_bytes()


def test_rerun_starts_from_a_stage_and_a_failed_gate_fails_the_run(finished):
    output = finished[0] / "out"
    before = manifests(output)
    command = [DAC, "rerun", "consolidate", "--day", "day_0", "--output", output, "--vote", "mean"]
    done = subprocess.run([*command, "--min-auroc", "0.999"], capture_output=True, text=True)
    assert done.returncode == 1 and "Not published" in done.stdout, done.stderr
    assert rewritten(output, before) == {"consolidate", "evaluate"}


def test_a_stages_message_reaches_the_terminal_without_a_traceback(tmp_path):
    (tmp_path / "t.csv").write_text("colour,label\n" + "red,1\nblue,0\n" * 40 + "red,1,extra\n")
    done = subprocess.run([DAC, "run", "t.csv"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert "validate failed" in done.stderr and "t.csv, line 82" in done.stderr
    assert "Traceback" not in done.stderr
