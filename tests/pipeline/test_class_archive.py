"""A stand-in for Spark records here. The tests that run the DAG use the real one."""

import pytest

from dac_tasks.orchestration.submitting import class_archive, sparks
from dac_tasks.orchestration.submitting.class_archive import OPTIONS_VARIABLE, archive_variables
from dac_tasks.orchestration.submitting.sparks import SparkSubmit

RECORD = f'eval "set -- ${OPTIONS_VARIABLE}"; echo classes > "${{1#*=}}"'


@pytest.fixture
def installed(tmp_path, monkeypatch):
    def install(script):
        (program := tmp_path / "bin" / "spark-submit").write_text(
            f"#!/bin/sh\necho >> '{tmp_path}/runs'\n{script}\n"
        )
        program.chmod(0o755)
        return SparkSubmit(program)

    for name in ("bin", "jars", "a node's folder"):
        (tmp_path / name).mkdir()
    for name in ("SPARK_HOME", "SPARK_CONF_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(sparks, "OWN_PROGRAMS", tmp_path / "bin")
    monkeypatch.setattr(class_archive, "node_folder", lambda: tmp_path / "a node's folder")
    return install


def test_it_is_recorded_once_for_a_set_of_jars_and_keeps_the_users_options(installed, tmp_path, monkeypatch):
    monkeypatch.setenv(OPTIONS_VARIABLE, "-Down=1")
    program = installed(RECORD)
    first, second = archive_variables(program), archive_variables(program)
    assert first == second and first[OPTIONS_VARIABLE].endswith(" -Down=1")
    (tmp_path / "jars" / "new.jar").touch()
    third, (archive,) = archive_variables(program), tmp_path.rglob("*.jsa")
    assert archive.name in third[OPTIONS_VARIABLE] and third != first
    assert (tmp_path / "runs").read_text() == "\n\n"


@pytest.mark.parametrize(("ending", "runs"), [("exit 1", 1), ("kill -9 $$", 2)])
def test_half_an_archive_is_never_used_and_only_a_stopped_recording_is_repeated(
    installed, tmp_path, ending, runs
):
    program = installed(f"{RECORD}; {ending}")
    assert archive_variables(program) == archive_variables(program) == {}
    assert (tmp_path / "runs").read_text() == "\n" * runs


def test_no_job_of_ours_runs_under_a_sites_settings(installed, tmp_path):
    (tmp_path / "conf").mkdir()
    assert archive_variables(installed(RECORD)) == {} and not (tmp_path / "runs").exists()
