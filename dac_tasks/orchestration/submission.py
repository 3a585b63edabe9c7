"""What spark-submit needs beside the job, for the master that the connection names."""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from dac_tasks import spark_conf
from dac_tasks.artifacts.store import digest_of
from dac_tasks.errors import DacError
from dac_tasks.resources import PACKAGE

# Most stages use the JVM only to schedule, and it starts seconds sooner without its optimising compiler.
QUICK_START = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"


def submission(
    master: str, extra: dict[str, Any], heavy: bool, output: Path, scratch: Path
) -> tuple[dict[str, str], dict[str, str]]:
    """The Spark configuration and the driver's environment. In a `heavy` job the JVM scans many rows."""
    if extra.get("deploy-mode") == "cluster":
        raise DacError("The Spark connection asks for cluster deploy mode. Set its deploy-mode to client.")
    conf = dict(spark_conf.ANYWHERE)
    environment = spark_conf.NO_ANALYTICS | {
        "PATH": os.pathsep.join([os.environ.get("PATH", os.defpath), str(Path(sys.executable).parent)]),
        "PYSPARK_DRIVER_PYTHON": sys.executable,
        "PYSPARK_PYTHON": extra.get("executor-python") or os.environ.get("PYSPARK_PYTHON", sys.executable),
    }
    if re.fullmatch(r"local(\[.*\])?", master):
        conf |= spark_conf.LOCAL
        environment |= spark_conf.LOCAL_ENVIRONMENT
        if "," not in str(scratch):  # Spark takes a list here
            conf["spark.local.dir"] = str(scratch)
        if not heavy:
            conf["spark.driver.defaultJavaOptions"] = QUICK_START
    else:
        conf["spark.executorEnv.PYTHONPATH"] = str(ship_code(output))
    return conf, environment


def ship_code(output: Path) -> Path:
    """
    Copies the package to the file system that the executors share, once for each version of its code.
    In a zip, as `--py-files` would send it, Numba could not keep what it has compiled.
    """
    sources = {
        str(path.relative_to(PACKAGE.parent)): path.read_text("utf-8")
        for path in sorted(PACKAGE.rglob("*.py"))
    }
    folder = output / "code" / digest_of(sources)
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=folder.parent) as scratch:
            draft = Path(scratch, "code")
            for name in sources:
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(PACKAGE.parent / name, draft / name)
            try:
                draft.rename(folder)
            except OSError:
                if not folder.exists():  # otherwise another run has just shipped the same code
                    raise
    return folder
