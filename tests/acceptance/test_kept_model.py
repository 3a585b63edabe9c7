"""A model that a person has edited, kept from day to day under the real scheduler. The days are synthetic."""

import json
import signal
import subprocess

import pytest
from airflow_api import Airflow
from pipelines import write_days
from watching import DAC, free_port, wait_for

from dac_tasks.artifacts import published
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.runs import runs_in
from dac_tasks.storage import Location

pytestmark = pytest.mark.acceptance

PINNED = {
    "when": [["shape", "=", "long"], ["size", "<=", 12.5]],
    "label": "yes",
    "pinned": True,
    "note": "by policy",
}


def command(*arguments):
    subprocess.run([DAC, *map(str, arguments)], check=True)


def test_an_edit_lasts_through_later_days_and_a_backfill(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.setenv("DAC_SCHEDULE", "none")
    days, output = (
        write_days(tmp_path / "days", [f"day_{n}" for n in range(5)], rows=3000),
        tmp_path / "output",
    )
    flags = ["--from-model=current", "--window-days=3", "--folds=2", "--settle-seconds=0", "--jvms=2"]
    up = [DAC, "up", "--input", days, "--output", output, "--port", str(free_port()), *flags]
    with subprocess.Popen(up, stdout=subprocess.PIPE, text=True) as process:
        try:
            url, _, password = (process.stdout.readline().split()[-1] for _ in range(3))
            api = Airflow(url, password)
            wait_for(lambda: "dac_train" in api.dag_ids())
            command("backfill", "--from", "day_0", "--to", "day_2", "--output", output)

            model, edit = json.loads(published.model_path(output).read_text()), tmp_path / "edit.json"
            edit.write_text(json.dumps(model | {"rules": [*model["rules"], PINNED]}))
            command(
                "fit", *sorted(days.iterdir())[:3], "--from-model", edit, "--max-changes", 0, "--model", edit
            )
            command("publish", edit, "--output", output)

            for day in ("day_3", "day_4"):
                assert api.outcome(last := api.trigger(day=day)) == "success"
            assert "pinned: by policy" in api.report(last)
            command("backfill", "--from", "day_1", "--to", "day_1", "--output", output)
        finally:
            process.send_signal(signal.SIGINT)

    current = published.current(Location.of(output))
    assert current.day.name == "day_4"
    assert [(rule.pinned, rule.note) for rule in load_model(current.model).rules if rule.note] == [
        (True, "by policy")
    ]
    starts = [(run.day.number, run.origin and run.origin.day.number) for run in runs_in(output)]
    assert starts[::-1] == [(0, None), (1, 0), (2, 1), (3, 2), (4, 3), (1, 0)]
