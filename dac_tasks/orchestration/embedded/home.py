"""An embedded Airflow's folder and environment, and the child processes that run in it."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import psutil

from dac_tasks.artifacts.runs import safe_name
from dac_tasks.artifacts.store import digest_of
from dac_tasks.runtime import spark_conf
from dac_tasks.runtime.resources import resource_folder
from dac_tasks.settings import SPECS
from dac_tasks.storage import Location

STOP_SECONDS = 10
NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb", "fuse.", "ceph", "lustre", "gpfs", "beegfs", "glusterfs", "afs")


def environment(home: Path) -> dict[str, str]:
    """Blind to any other Airflow on the machine, whose database must never be touched."""
    foreign = (
        "AIRFLOW__",
        "AIRFLOW_CONFIG",
        "SPARK_HOME",
        "DAC_SPARK_CONNECTION",
        *(f"DAC_{name.upper()}" for name in SPECS),
    )
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
    return {
        **inherited,
        **spark_conf.NO_ANALYTICS,
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)]),
        "AIRFLOW_HOME": str(home),
        "AIRFLOW__CORE__DAGS_FOLDER": str(resource_folder("dags")),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "False",
        "AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION": "False",
        "AIRFLOW__CORE__DAGBAG_IMPORT_TIMEOUT": "120",
        "AIRFLOW__LOGGING__COLORED_CONSOLE_LOG": "False",
        "MPLCONFIGDIR": str(home.parent / "matplotlib"),
    }


def folder_for(output: Location) -> Path:
    """SQLite needs a disk of this machine. A database that an earlier `dac up` has made stays where it is."""
    if output.is_local and (
        not _is_on_network(Path(output)) or Path(output, "airflow/server/airflow.db").exists()
    ):
        return Path(output, "airflow")
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return state / "dac" / f"{safe_name(output.name)}-{digest_of(str(output))[:8]}" / "airflow"


def _is_on_network(path: Path) -> bool:
    mounts = [
        one for one in psutil.disk_partitions(all=True) if path.resolve().is_relative_to(one.mountpoint)
    ]
    nearest = max(reversed(mounts), key=lambda one: len(one.mountpoint), default=None)
    return nearest is not None and nearest.fstype.startswith(NETWORK_FILE_SYSTEMS)


def _interrupt_on_termination() -> None:
    """So that children are stopped on `kill` and on a closed terminal, as on Ctrl-C."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup asks to go on
            signal.signal(number, signal.default_int_handler)


def start(arguments: Sequence[str], variables: Mapping[str, str], log: Path) -> psutil.Popen:
    """Runs a Python module in a session of its own, so that only `stop` decides how it ends."""
    _interrupt_on_termination()
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("ab") as file:
        return psutil.Popen(
            [sys.executable, "-m", *arguments],
            env=variables,
            cwd=variables["AIRFLOW_HOME"],
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )


def stop(processes: Sequence[psutil.Process]) -> None:
    """Ends the processes and all their descendants, such as a JVM in the middle of a stage."""
    family = list(processes)
    for process in processes:
        with contextlib.suppress(psutil.Error):
            family += process.children(recursive=True)
    for end in (psutil.Process.terminate, psutil.Process.kill):
        for process in family:
            with contextlib.suppress(psutil.Error):
                end(process)
        _, family = psutil.wait_procs(family, timeout=STOP_SECONDS)
