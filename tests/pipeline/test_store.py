"""The store and the publishing code, killed at each of their steps and raced against themselves."""

import itertools
import shutil
import signal
import subprocess
import sys
import threading

import pytest

from dac_tasks.artifacts import published
from dac_tasks.artifacts.store import Artifact, Written, drafting
from dac_tasks.errors import DacError
from dac_tasks.reading.finding.days import Day

# Python announces each file operation before it takes place; the process kills itself at the Nth.
KILLED_AT = """
import os, runpy, sys
import filelock
steps = runpy.run_path(sys.argv[1])
left = int(sys.argv[4])
def count(event, arguments):
    global left
    if event in ("open", "os.mkdir", "os.rename", "os.remove", "os.rmdir"):
        left -= 1
        if left < 0:
            os.kill(os.getpid(), 9)
folder = steps["Path"](sys.argv[3])
sys.addaudithook(count)
steps[sys.argv[2]](folder, "new")
os._exit(0)
"""
STEPS = """
from pathlib import Path
from dac_tasks.artifacts import published
from dac_tasks.artifacts.store import Written, drafting
from dac_tasks.reading.finding.days import Day

def commit(folder, text):
    with drafting(folder / "stage" / "slot", {}) as draft:
        for name in "ab":
            (draft.folder / name).write_text(text)
        draft.commit([Written.of(draft.folder / name) for name in "ab"], {})

def publish(folder, text):
    (folder / "model").write_text(text)
    published.publish(folder, folder / "model", Day("day_1", (), None, 1), text, 0.7)
"""


def committed_text(folder):
    artifact = Artifact.at(folder / "stage" / "slot")
    (text,) = {(artifact.folder / name).read_text() for name in "ab"}
    return text


def published_text(folder):
    assert published.newest_before(folder, Day("day_2", (), None, 2)).model.read_text() in ("old", "new")
    return published.current(folder).model.read_text()


def listing(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.name != ".lock")


@pytest.mark.parametrize(("step", "read"), [("commit", committed_text), ("publish", published_text)])
def test_a_kill_at_any_step_leaves_the_old_or_the_new_and_a_retry_no_leftovers(tmp_path, step, read):
    (tmp_path / "steps.py").write_text(STEPS)
    steps = {}
    exec(STEPS, steps)
    (tmp_path / "old").mkdir()
    steps[step](tmp_path / "old", "old")
    steps[step](shutil.copytree(tmp_path / "old", tmp_path / "uninterrupted"), "new")

    seen = []
    for moment in itertools.count():
        folder = shutil.copytree(tmp_path / "old", tmp_path / str(moment))
        command = [sys.executable, "-c", KILLED_AT, tmp_path / "steps.py", step, folder, str(moment)]
        if (status := subprocess.run(command).returncode) == 0:
            break
        assert status == -signal.SIGKILL
        seen.append(read(folder))
        steps[step](folder, "new")
        assert (read(folder), listing(folder)) == ("new", listing(tmp_path / "uninterrupted"))
    assert [text for text, _ in itertools.groupby(seen)] == ["old", "new"]


def test_writers_of_the_same_artifact_harm_neither_each_other_nor_a_reader(tmp_path):
    def write():
        with drafting(tmp_path / "stage" / "slot", {}) as draft:
            (draft.folder / "rows").write_text("same")
            return draft.commit([Written.of(draft.folder / "rows")], {})

    held, finished = write().folder / "rows", []
    writers = [threading.Thread(target=lambda: finished.extend(write() for _ in range(15))) for _ in range(3)]
    for writer in writers:
        writer.start()
    while any(writer.is_alive() for writer in writers):
        assert held.read_text() == "same"
    assert len(finished) == 45
    assert listing(tmp_path / "stage" / "slot") == [
        held.parent.name,
        f"{held.parent.name}/rows",
        "manifest.json",
    ]


def test_an_edited_published_model_is_not_overwritten(tmp_path):
    (tmp_path / "model").write_text("fitted")
    first, _ = published.publish(tmp_path, tmp_path / "model", Day("t", ()), "a", 0.7)
    first.write_text("edited")
    published.publish(tmp_path, tmp_path / "model", Day("t", ()), "b", 0.7)
    assert (first.read_text(), published.model_path(tmp_path).read_text()) == ("edited", "fitted")


@pytest.mark.parametrize(("text", "message"), [('{"version": 3}', "Upgrade DAC"), ("{", "is damaged")])
def test_a_newer_or_damaged_manifest_is_named(tmp_path, text, message):
    (tmp_path / "manifest.json").write_text(text)
    with pytest.raises(DacError, match=rf"manifest\.json.*{message}"):
        Artifact.at(tmp_path)
