"""The store and the publishing code, killed at each of their steps and raced against themselves."""

import itertools
import random
import shutil
import signal
import subprocess
import sys

import pytest

from dac_tasks.artifacts import published
from dac_tasks.artifacts.files import read_versioned, write_versioned
from dac_tasks.artifacts.store import Artifact, drafting, put
from dac_tasks.errors import DacError
from dac_tasks.reading.finding.days import Day
from dac_tasks.storage import Location, in_parallel

# Python announces each file operation before it takes place; the process kills itself at the Nth.
KILLED_AT = """
import os, runpy, sys
steps = runpy.run_path(sys.argv[1])
left = int(sys.argv[4])
def count(event, arguments):
    global left
    if event in ("open", "os.mkdir", "os.rename", "os.remove", "os.rmdir"):
        left -= 1
        if left < 0:
            os.kill(os.getpid(), 9)
folder = sys.argv[3]
sys.addaudithook(count)
steps[sys.argv[2]](folder, "new")
os._exit(0)
"""
STEPS = """
from dac_tasks.artifacts import published
from dac_tasks.artifacts.store import drafting, put
from dac_tasks.reading.finding.days import Day
from dac_tasks.storage import Location

def commit(folder, text):
    with drafting(Location.of(folder) / "slot", {}) as draft:
        draft.commit([put(draft.folder / name, text.encode()) for name in "ab"], {})

def publish(folder, text):
    output = Location.of(folder)
    (output / "model").write_text(text)
    published.publish(output, output / "model", Day("day_1", (), None, 1), text, 0.7)
"""


def committed_text(folder):
    artifact = Artifact.at(Location.of(folder) / "slot")
    (text,) = {(artifact.folder / name).read_text() for name in "ab"}
    return text


def published_text(folder):
    output = Location.of(folder)
    assert published.newest_before(output, day(2)).model.read_text() in ("old", "new")
    return published.current(output).model.read_text()


def day(number):
    return Day(f"day_{number}", (), None, number)


def publish(output, number):
    (output / f"model-{number}").write_text(str(number))
    return published.publish(output, output / f"model-{number}", day(number), f"run {number}", 0.7)[1]


@pytest.mark.parametrize(("step", "read"), [("commit", committed_text), ("publish", published_text)])
def test_a_kill_at_any_step_leaves_the_old_or_the_new_and_a_retry_the_new(tmp_path, step, read):
    (tmp_path / "steps.py").write_text(STEPS)
    steps = {}
    exec(STEPS, steps)
    (tmp_path / "old").mkdir()
    steps[step](tmp_path / "old", "old")

    seen = []
    for moment in itertools.count():
        folder = shutil.copytree(tmp_path / "old", tmp_path / str(moment))
        command = [sys.executable, "-c", KILLED_AT, tmp_path / "steps.py", step, folder, str(moment)]
        if (status := subprocess.run(command).returncode) == 0:
            break
        assert status == -signal.SIGKILL
        seen.append(read(folder))
        steps[step](folder, "new")
        assert read(folder) == "new"
    assert [text for text, _ in itertools.groupby(seen)] == ["old", "new"]


def test_writers_of_the_same_artifact_harm_neither_each_other_nor_a_reader(disk_or_bucket):
    def write_and_read(_):
        with drafting(disk_or_bucket / "slot", {}) as draft:
            own = draft.commit([put(draft.folder / "rows", b"same")], {})
        return [own, Artifact.at(disk_or_bucket / "slot")]

    seen = [artifact for pair in in_parallel(write_and_read, range(30)) for artifact in pair]
    assert {(artifact.folder / "rows").read_text() for artifact in seen} == {"same"}
    assert len({artifact.digest for artifact in seen}) == 1


def test_runs_at_once_leave_the_newest_day_current(disk_or_bucket):
    numbers = random.Random(0).sample(range(12), 12)
    in_parallel(lambda number: publish(disk_or_bucket, number), numbers)
    assert published.current(disk_or_bucket).model.read_text() == "11"


def test_a_pointer_written_late_for_an_older_day_is_put_right(bucket, faults):
    def overtake(method, path):
        if method == "PUT" and path.endswith("current.json"):
            faults.before = lambda *_: None
            assert publish(bucket, 5).day == day(5)

    faults.before = overtake
    assert publish(bucket, 3).day == published.current(bucket).day == day(5)


def test_the_pointer_of_a_folder_with_no_log_stands_against_an_older_day(tmp_path):
    output = Location.of(tmp_path)
    record = {"model": "models/m.json", "day": vars(day(5)), "run_id": "old", "auroc": 0.7}
    write_versioned(output / "published" / "current.json", record)
    assert [publish(output, number).run_id for number in (3, 4, 6, 5)] == ["old", "old", "run 6", "run 6"]


def test_an_edited_published_model_is_not_overwritten(tmp_path):
    output = Location.of(tmp_path)
    first = publish(output, 1).model
    first.write_text("edited")
    publish(output, 1)
    assert (first.read_text(), published.model_path(output).read_text()) == ("edited", "1")


@pytest.mark.parametrize(("text", "message"), [('{"version": 3}', "Upgrade DAC"), ("{", "is damaged")])
def test_a_newer_or_damaged_manifest_is_named(tmp_path, text, message):
    (tmp_path / "manifest.json").write_text(text)
    with pytest.raises(DacError, match=rf"manifest\.json.*{message}"):
        Artifact.at(Location.of(tmp_path))


def test_a_read_that_was_cut_short_is_made_again_before_a_file_counts_as_damaged(tmp_path, monkeypatch):
    reads = iter([b'{"version": 1, "ro', b'{"version": 1, "rows": 2}', b"{", b"{"])
    monkeypatch.setattr(Location, "read_bytes", lambda _: next(reads))
    assert read_versioned(Location.of(tmp_path)) == {"rows": 2}
    with pytest.raises(DacError, match="is damaged"):
        read_versioned(Location.of(tmp_path))
