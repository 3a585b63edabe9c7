"""
`dac up` with its real scheduler, from a disk to a bucket, used as people use it. The tests share one server
and run in order.
"""

import datetime
import io
import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path
from types import SimpleNamespace

import psutil
import pyarrow.parquet as pq
import pytest
import requests
from airflow_api import Airflow, signed_in
from pipelines import manifests, rewritten, write_days
from playwright.sync_api import expect
from stores import KEY, REGION, SECRET, new_bucket, use_s3
from watching import DAC, family, free_port, listening, wait_for

from dac_tasks.artifacts import published
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.orchestration.embedded import home
from dac_tasks.storage import Location

pytestmark = pytest.mark.acceptance

YESTERDAY = datetime.datetime.now(datetime.UTC).date() - datetime.timedelta(1)


@pytest.fixture(scope="module")
def output(minio, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        use_s3(patch, minio)
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield new_bucket(minio) / "out & é"


@pytest.fixture(scope="module")
def up(tmp_path_factory, output):
    days = write_days(tmp_path_factory.mktemp("up") / "days", ["day_0"], rows=5000)
    command = [DAC, "up", "--input", days, "--output", str(output), "--port", str(free_port()), "--jvms", "2"]
    command += [
        "--first-day",
        str(YESTERDAY - datetime.timedelta(1)),
        "--settle-seconds",
        "5",
        "--preset",
        "paper",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url, _, password = (process.stdout.readline().split()[-1] for _ in range(3))
            yield SimpleNamespace(process=process, api=Airflow(url, password), days=days, output=output)
        finally:
            process.send_signal(signal.SIGINT)


def test_it_needs_a_login_and_has_only_our_dags(up):
    for path in ("/api/v2/dags", "/dac/reports/dac_train/any"):
        assert requests.get(up.api.url + path, proxies={"http": ""}).status_code == 401
    assert wait_for(lambda: len(ids := up.api.dag_ids()) > 1 and ids) == ["dac_score", "dac_train"]
    assert up.api.call("/pools/dac_spark")["slots"] == 2


def test_a_scheduled_run_waits_for_its_file_and_then_succeeds(up):
    (run,) = wait_for(lambda: up.api.runs("scheduled"))
    run_id = run["dag_run_id"]
    assert run["logical_date"].startswith(str(YESTERDAY))
    wait_for(lambda: up.api.tasks(run_id)["wait_for_day"]["state"] == "up_for_reschedule")
    write_days(up.days, ["day_1"], rows=5000)
    addresses = listening(up.process, until=lambda: up.api.tasks(run_id)["folds"]["state"])
    assert addresses and all(address.is_loopback for address in addresses)
    assert up.api.outcome(run_id) == "success"
    assert (int(up.api.xcom(run_id, "publish", "rows")), published.current(up.output).day.name) == (
        10_000,
        str(YESTERDAY),
    )


def test_the_scoring_dag_uses_the_published_model(up):
    run_id = up.api.trigger("dac_score", day="day_1", keep="colour")
    assert up.api.outcome(run_id, "dac_score") == "success"
    (file,) = Location.of(up.api.xcom(run_id, "score", "scores", "dac_score")).children()
    scores = pq.read_table(io.BytesIO(file.location.read_bytes()))
    assert (len(scores), scores.column_names[:3]) == (5000, ["colour", "score", "prediction"])


def test_the_scoring_dag_adds_reasons_and_points(up, tmp_path):
    flags = ["--model", str(tmp_path / "model.json"), "--max-rules", "5"]
    subprocess.run([DAC, "fit", up.days / "day_0", *flags], check=True)
    run_id = up.api.trigger("dac_score", day="day_0", model=flags[1], reasons=3, scale="600,50,20")
    assert up.api.outcome(run_id, "dac_score") == "success"
    (file,) = Location.of(up.api.xcom(run_id, "score", "scores", "dac_score")).children()
    scores = pq.read_table(io.BytesIO(file.location.read_bytes()))
    assert scores.column_names[2:6] == ["points", "reason_1", "reason_2", "reason_3"]
    assert "colour is red" in scores["reason_1"].to_pylist()


def test_a_person_triggers_a_run_and_clears_one_stage_in_the_browser(up, browser, tmp_path):
    shots = Path(os.environ.get("DAC_SCREENSHOTS", tmp_path))
    page = signed_in(browser, up.api)
    page.get_by_test_id("trigger-dag-button").first.click()
    page.get_by_role("dialog").get_by_role("button", name="Model").click()
    page.locator("input[name=element_min_support]").fill("0.01")
    expect(page.get_by_role("dialog")).to_contain_text("above 0 and at most 1")
    page.screenshot(path=shots / "trigger.png")
    page.get_by_role("dialog").get_by_role("button", name="Trigger").last.click()
    (run,) = wait_for(lambda: up.api.runs("manual"), seconds=60)
    run_id = run["dag_run_id"]
    assert up.api.outcome(run_id) == "success"
    assert load_model(published.current(up.output).model).training["settings"]["min_support"] == 0.01

    run_page = f"{up.api.url}/dags/dac_train/runs/{run_id}"
    page.goto(run_page)
    expect(page.get_by_text(re.compile(r"10,000 rows, \d+ rules, AUROC 0\.\d+")).first).to_be_visible()
    page.screenshot(path=shots / "airflow.png")

    page.goto(f"{run_page}/tasks/publish/details")
    page.get_by_role("link", name="Report").click()
    expect(page.locator("body")).to_contain_text("colour=red")

    before = manifests(up.output)
    page.goto(f"{run_page}/tasks/mine")
    page.get_by_role("button", name="to clear").click()
    page.get_by_role("dialog").get_by_role("button", name="Downstream").click()  # on at first
    expect(page.get_by_role("dialog")).to_contain_text("Affected Tasks: 1")
    page.screenshot(path=shots / "clear.png")
    page.get_by_role("dialog").get_by_role("button", name="Confirm").click()
    wait_for(lambda: up.api.tasks(run_id)["mine"]["try_number"] == 2, seconds=120)
    assert up.api.outcome(run_id) == "success"
    assert rewritten(up.output, before) == {"mine"} and manifests(up.output).keys() == before.keys()


def test_a_backfill_gives_the_same_models_forwards_and_backwards(up, shared, tmp_path):
    days = tmp_path / "criteo"
    days.mkdir()
    for day in range(3):
        shutil.copy(shared / "data" / "criteo-kaggle" / f"day_{day}.gz", days)
    current = published.current(up.output)
    settings = {"input": str(days), "first_day": "2026-03-01", "window_days": 2, "min_support": 0.001}

    flags = [text for name, value in settings.items() for text in (f"--{name.replace('_', '-')}", str(value))]
    command = [
        DAC,
        "backfill",
        "--from",
        "2026-03-01",
        "--to",
        "2026-03-03",
        "--output",
        str(up.output),
        "--json",
    ]
    forwards = json.loads(subprocess.run([*command, *flags], stdout=subprocess.PIPE, check=True).stdout)
    assert published.current(up.output) == current

    # Airflow's own backfill this time, into a folder that has nothing to reuse, named with a connection.
    extra = json.dumps({"endpoint_url": os.environ["AWS_ENDPOINT_URL"], "region_name": REGION})
    connection = {"connection_id": "team", "conn_type": "aws", "login": KEY, "password": SECRET}
    up.api.call("/connections", connection | {"extra": extra})
    request = {"dag_id": "dac_train", "from_date": "2026-03-01T00:00:00Z", "to_date": "2026-03-03T00:00:00Z"}
    conf = settings | {"output": f"s3a://team@{up.output.root.bucket}/backwards"}
    up.api.call("/backfills", request | {"run_backwards": True, "dag_run_conf": conf})
    runs = wait_for(lambda: len(found := up.api.runs("backfill")) == 3 and found, seconds=60)
    run_ids = [run["dag_run_id"] for run in sorted(runs, key=lambda run: run["logical_date"])]
    assert [up.api.outcome(run_id) for run_id in run_ids] == ["success"] * 3

    models = [up.api.xcom(run_id, "publish", "model") for run_id in run_ids]
    backwards = [Location.of(model.replace("team@", "")).read_bytes() for model in models]
    assert [Location.of(result["model"]).read_bytes() for result in forwards] == backwards
    assert len(set(backwards)) == 3 and b'"min_support": 0.001' in backwards[0]
    validated = (up.output.parent / "backwards" / "artifacts" / "validate").children()
    assert [len(day.location.children()) for day in validated] == [2] * 3  # a manifest, and one attempt
    assert published.current(up.output.parent / "backwards").day.name == "2026-03-03"
    assert "2026-03-03" in up.api.report(run_ids[2])
    logs = list(home.folder_for(up.output).rglob("*.log"))
    assert len(logs) > 30 and not any(SECRET.encode() in log.read_bytes() for log in logs)

    command = [DAC, "rerun", "publish", "--day", "2026-03-02", "--output", str(up.output), "--json"]
    assert json.loads(subprocess.check_output(command))["model"] == forwards[1]["model"]


def test_ctrl_c_in_the_middle_of_a_stage_stops_every_child(up):
    up.api.trigger(seed=1)
    wait_for(
        lambda: any(
            member.info["name"] == "java" and member in family(up.process)
            for member in psutil.process_iter(["name"])
        )
    )
    members = family(up.process)
    up.process.send_signal(signal.SIGINT)
    assert up.process.wait(60) == 0
    assert not [
        member for member in members if member.is_running() and member.status() != psutil.STATUS_ZOMBIE
    ]
