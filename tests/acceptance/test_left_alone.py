"""
The DAG under a real scheduler, among a team's own DAGs, policy, rights and lineage, on three days of real
rows of which the last has two columns swapped. The tests share one Airflow and run in order.
"""

import gzip
import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import quote

import psutil
import pytest
from airflow_api import Airflow, signed_in
from playwright.sync_api import expect
from watching import DAC, free_port, wait_for

from dac_tasks.artifacts import published
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.orchestration.embedded import home
from dac_tasks.orchestration.embedded.server import Server
from dac_tasks.orchestration.submitting.sparks import SparkChoice
from dac_tasks.runtime.resources import resource_folder
from dac_tasks.storage import Location

pytestmark = pytest.mark.acceptance

TEAM, CLICKS = Path(__file__).with_name("team"), "x-team://clicks"


@pytest.fixture(scope="module")
def site(tmp_path_factory, shared):
    folder = tmp_path_factory.mktemp("team")
    days, output = folder / "days", Location.of(folder / "out")
    days.mkdir()
    for number in range(3):
        text = gzip.decompress((shared / "data" / "criteo-kaggle" / f"day_{number}.gz").read_bytes()).decode()
        rows = [line.split("\t") for line in text.splitlines()[:8_000]]
        for row in rows if number == 2 else ():
            row[16], row[20] = row[20], row[16]
        (days / f"2026-03-0{number + 1}.tsv").write_text("".join("\t".join(row) + "\n" for row in rows))

    server = Server.of(output)
    shutil.copytree(TEAM, server.folder)
    shutil.copytree(resource_folder("dags"), server.folder / "dags", dirs_exist_ok=True)
    (server.folder / "passwords.json").write_text(json.dumps({"admin": "a password", "guest": "a password"}))
    variables = {
        "TEAM_FOLDER": str(folder),
        "AIRFLOW__CORE__DAGS_FOLDER": str(server.folder / "dags"),
        "AIRFLOW__CORE__AUTH_MANAGER": "team_rights.TeamRights",
        "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS": "admin:admin,guest:viewer",
        "AIRFLOW__OPENLINEAGE__TRANSPORT": json.dumps(
            {"type": "file", "log_file_path": str(folder / "lineage"), "append": True}
        ),
        "DAC_SCHEDULE": "0 0 * * *",
        "DAC_INPUT_ASSET": CLICKS,
        "DAC_ALLOWED_INPUTS": str(days),
        "DAC_ALLOWED_OUTPUTS": str(output),
    }
    settings = {"input": str(days), "output": str(output), "window_days": 1, "max_psi": 0.25}
    settings |= {"preset": "paper", "min_support": 0.01, "settle_seconds": 0, "wait_hours": 0}
    with pytest.MonkeyPatch.context() as patch:
        usual = Server._environment
        patch.setattr(Server, "_environment", lambda *given: usual(*given) | variables)
        patch.setattr(home, "_interrupt_on_termination", lambda: None)
        with server.running(free_port(), settings, True, SparkChoice(), 1) as children:
            api = Airflow(server.record["url"], server.password)
            wait_for(lambda: {"upstream", "deploy"} <= set(api.dag_ids()))
            yield SimpleNamespace(api=api, folder=folder, days=days, output=output, children=children)


def lines_of(site, name):
    path = site.folder / name
    return list(map(json.loads, path.read_text().splitlines())) if path.exists() else []


def only_run(site, kind):
    (run,) = wait_for(lambda: site.api.runs(kind), seconds=180)
    return run["dag_run_id"]


def deployed(site, count):
    """The events that the consumer has run for, once it has as many runs and Airflow as many events."""
    wait_for(lambda: len(lines_of(site, "deployed")) >= count, seconds=180)
    events = site.api.call("/assets/events")["asset_events"]
    assert sum(event["name"] == "dac_current_model" for event in events) == count
    assert site.api.call("/dags/deploy/dagRuns")["total_entries"] == count
    return lines_of(site, "deployed")


def test_a_run_started_by_another_dag_trains_on_the_day_it_was_given(site):
    site.api.trigger("upstream")
    run_id = only_run(site, "operator_triggered")
    assert site.api.outcome(run_id) == "success"
    assert "openlineage" in site.api.call(f"/dags/dac_train/dagRuns/{run_id}")["conf"]
    current = published.current(site.output)
    (event,) = deployed(site, 1)
    assert (event["day"], event["model"], event["auroc"]) == ("2026-03-01", str(current.model), current.auroc)


def test_lineage_leads_from_the_days_file_to_the_model(site):
    def completed():
        events = (event for event in lines_of(site, "lineage") if event["eventType"] == "COMPLETE")
        found = {event["job"]["name"].removeprefix("dac_train."): event for event in events}
        return "publish" in found and found

    events, reached = wait_for(completed, seconds=60), {str(site.days / "2026-03-01.tsv")}
    for stage in ("validate", "subsample", "folds", "mine", "consolidate", "evaluate", "publish"):
        inputs, outputs = ({one["name"] for one in events[stage][side]} for side in ("inputs", "outputs"))
        assert inputs and inputs <= reached and outputs and all(Path(name).exists() for name in outputs), (
            stage
        )
        reached |= outputs
    assert str(published.current(site.output).model) in reached


def test_an_input_assets_event_starts_the_run_of_its_day(site):
    (clicks,) = (asset for asset in site.api.call("/assets")["assets"] if asset["name"] == CLICKS)
    site.api.call("/assets/events", {"asset_id": clicks["id"], "extra": {"day": "2026-03-02"}})
    run_id = only_run(site, "asset_triggered")
    assert site.api.outcome(run_id) == "success"
    event = deployed(site, 2)[-1]
    assert event["day"] == "2026-03-02" and event["forward_auroc"] > 0.55

    again = {"dag_run_id": run_id, "task_ids": ["publish"], "dry_run": False, "only_failed": False}
    site.api.call("/dags/dac_train/clearTaskInstances", again)
    wait_for(lambda: site.api.tasks(run_id)["publish"]["try_number"] == 2)
    assert site.api.outcome(run_id) == "success" and len(deployed(site, 2)) == 2


def test_a_backfill_of_an_old_day_uses_its_new_params_and_deploys_nothing(site):
    request = {"dag_id": "dac_train", "from_date": "2026-03-01T00:00:00Z", "to_date": "2026-03-01T00:00:00Z"}
    site.api.call(
        "/backfills", request | {"reprocess_behavior": "completed", "dag_run_conf": {"min_support": 0.02}}
    )
    run_id = only_run(site, "backfill")
    assert site.api.outcome(run_id) == "success"
    first, second = published.of_days(site.output)
    assert load_model(first.model).training["settings"]["min_support"] == 0.02
    assert published.current(site.output) == second and len(deployed(site, 2)) == 2


def test_an_operator_in_tokyo_runs_a_bad_day_and_finds_the_columns_in_two_clicks(site, browser, tmp_path):
    shots = Path(os.environ.get("DAC_SCREENSHOTS", tmp_path))
    page = signed_in(browser, site.api, timezone_id="Asia/Tokyo")
    page.get_by_test_id("trigger-dag-button").first.click()
    page.get_by_test_id("datetime-input").first.click()
    page.get_by_placeholder("YYYY/MM/DD").fill("2026/03/03")
    page.get_by_placeholder("HH:mm").fill("00:00")
    page.get_by_role("dialog").get_by_role("heading").first.click()
    expect(page.get_by_test_id("datetime-input").first).to_contain_text("Mar 03, 2026 00:00")
    page.get_by_role("dialog").get_by_role("button", name="Trigger").last.click()
    run_id = only_run(site, "manual")
    assert site.api.runs("manual")[0]["logical_date"] == "2026-03-02T15:00:00Z"
    assert site.api.outcome(run_id) == "failed"
    tasks = site.api.tasks(run_id)
    assert (tasks["validate"]["try_number"], tasks["subsample"]["state"]) == (1, "upstream_failed")
    assert published.current(site.output).day.name == "2026-03-02"
    ((_, task, text),) = wait_for(lambda: [line for line in lines_of(site, "paged") if line[0] == run_id], 60)
    assert task == "validate" and "2026-03-03 is refused" in text and "- C3: " in text and "- C7: " in text

    page.goto(f"{site.api.url}/dags/dac_train/runs/{run_id}")
    expect(page.get_by_text(re.compile("refused: C[37], C[37]")).first).to_be_visible()
    page.screenshot(path=shots / "refused-run.png")
    page.get_by_role("link", name="validate", exact=True).last.click()  # the red task
    expect(page.get_by_text("holds the values of C7").last).to_be_in_viewport()
    page.screenshot(path=shots / "refused-log.png")
    page.get_by_role("link", name="Details").click()
    history = page.get_by_role("link", name="History").get_attribute("href")
    page.get_by_role("link", name="Report").click()
    expect(page.locator("table.drift td.name").first).to_have_text(re.compile("C[37]"))
    page.screenshot(path=shots / "refused-report.png")
    page.goto(site.api.url + history)
    expect(page.locator("#days tbody tr").first).to_contain_text("refused")
    page.screenshot(path=shots / "history.png", full_page=True)

    guest = Airflow(site.api.url, site.api.password, "guest")
    assert guest.call("/dags/dac_train") and guest.status(f"/dac/reports/dac_train/{quote(run_id)}") == 403


def test_a_rollback_reaches_the_consumer(site):
    subprocess.run([DAC, "rollback", "--output", site.output], check=True)
    event = deployed(site, 3)[-1]
    assert (event["day"], event["rollback"]) == ("2026-03-01", True)
    assert event["model"] == str(published.current(site.output).model)


def test_a_run_cannot_write_where_the_site_has_not_allowed(site):
    run_id = site.api.trigger(day="2026-03-02", output=str(site.folder / "elsewhere"))
    assert site.api.outcome(run_id) == "failed" and not (site.folder / "elsewhere").exists()
    wait_for(lambda: any("does not let runs write" in line[2] for line in lines_of(site, "paged")), 60)


def test_a_job_that_outlasts_its_limit_is_killed_and_gives_its_slot_back(site):
    run_id = site.api.trigger("dac_score", day="2026-03-02", timeout_hours=0.001)
    assert site.api.outcome(run_id, "dac_score") == "failed"
    assert site.api.tasks(run_id, "dac_score")["score"]["try_number"] == 2
    ((_, _, text),) = wait_for(lambda: [line for line in lines_of(site, "paged") if line[0] == run_id], 60)
    assert "longer than timeout_hours" in text and site.api.call("/pools/dac_spark")["open_slots"] == 1
    processes = psutil.process_iter(["cmdline"])
    assert not [one for one in processes if "dac-score" in (one.info["cmdline"] or ())]
