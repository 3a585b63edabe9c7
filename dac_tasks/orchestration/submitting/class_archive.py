"""
The classes that a job loads, recorded once for a Java and a Spark. A JVM that maps them starts in a third of
the time (class data sharing, JEP 350). One that finds the archive stale starts without it.
"""

import contextlib
import os
import shlex
import shutil
import subprocess
from pathlib import Path

from filelock import FileLock

from dac_tasks.artifacts.store import digest_of
from dac_tasks.orchestration.submitting.sparks import SparkSubmit
from dac_tasks.runtime import spark_conf
from dac_tasks.runtime.node import node_folder
from dac_tasks.runtime.resources import resource_folder

OPTIONS_VARIABLE = "SPARK_SUBMIT_OPTS"  # which adds to the driver's options, where a setting would replace
RECORDING_SECONDS = 180  # a cap
_QUIET = "-Xlog:cds=off -Xlog:cds+dynamic=off"


def archive_variables(program: SparkSubmit) -> dict[str, str]:
    """Only for DAC's own Spark as installed: under a site's settings, a job of ours may do anything."""
    if not program.is_own or not program.home or os.environ.get("SPARK_HOME") or program.defaults_folder():
        return {}
    with contextlib.suppress(OSError):  # no room for it, or no Java
        archive = _place(program.home)
        with FileLock(archive.with_suffix(".lock")):
            if not archive.exists():
                _record(program, archive)
        if archive.stat().st_size:
            return _with_option(f"-XX:SharedArchiveFile={archive}")
    return {}


def _place(home: Path) -> Path:
    """The first half of the name stands for the installation, and the second for its state."""
    java = shutil.which("java", path=Path(own, "bin") if (own := os.environ.get("JAVA_HOME")) else None)
    files = [Path(java or "java").resolve(), *sorted((home / "jars").iterdir())]
    state = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    return node_folder() / f"classes-{digest_of([str(files[0]), str(home)])}-{digest_of(state)}.jsa"


def _with_option(option: str) -> dict[str, str]:
    return {OPTIONS_VARIABLE: f"{shlex.quote(option)} {_QUIET} {os.environ.get(OPTIONS_VARIABLE, '')}"}


def _record(program: SparkSubmit, archive: Path) -> None:
    """In a job of its own, so that a JVM which cannot record fails no stage. It leaves an empty archive."""
    for stale in archive.parent.glob(f"{archive.stem.rpartition('-')[0]}-*.jsa"):
        stale.unlink()
    draft = archive.with_suffix(".draft.jsa")
    conf = spark_conf.ANYWHERE | spark_conf.LOCAL | spark_conf.QUICK_START
    options = [text for name, value in conf.items() for text in ("--conf", f"{name}={value}")]
    job = resource_folder("spark_jobs") / "rehearsal.py"
    variables = os.environ | program.variables() | spark_conf.LOCAL_ENVIRONMENT
    try:
        subprocess.run(
            [program.path, "--master", "local[1]", *options, job],
            env=variables | _with_option(f"-XX:ArchiveClassesAtExit={draft}"),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=RECORDING_SECONDS,
            check=True,
        )
        draft.replace(archive)
    except subprocess.CalledProcessError as error:
        if 0 < error.returncode < 128:  # and not stopped by a signal, which says nothing of the next try
            archive.touch()
    except (subprocess.TimeoutExpired, FileNotFoundError):
        archive.touch()
    finally:
        draft.unlink(missing_ok=True)


if __name__ == "__main__":
    archive_variables(SparkSubmit.own())
