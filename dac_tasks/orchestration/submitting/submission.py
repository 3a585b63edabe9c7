"""What spark-submit needs beside the job, for the master that the connection names."""

import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

from dac_tasks.errors import DacError
from dac_tasks.orchestration.submitting.class_archive import archive_variables
from dac_tasks.orchestration.submitting.sparks import SparkSubmit, search_path
from dac_tasks.runtime import spark_conf


class Submission(NamedTuple):
    program: SparkSubmit
    conf: dict[str, str]
    variables: dict[str, str]  # of the driver


def submission(master: str, extra: dict[str, Any], heavy: bool, scratch: Path) -> Submission:
    """In a `heavy` job the JVM may scan many rows. What is not set here is left to the site's defaults."""
    if extra.get("deploy-mode") == "cluster":
        raise DacError("The Spark connection asks for cluster deploy mode. Set its deploy-mode to client.")
    program = SparkSubmit.named(extra.get("spark-submit") or extra.get("spark-binary"))
    program.check_own()
    # As configuration, because a site's spark.pyspark.python outranks any variable.
    conf = spark_conf.ANYWHERE | {"spark.pyspark.driver.python": sys.executable}
    variables = spark_conf.NO_ANALYTICS | {
        "PATH": search_path(),
        "PYSPARK_DRIVER_PYTHON": sys.executable,
        "PYSPARK_PYTHON": os.environ.get("PYSPARK_PYTHON", sys.executable),
    }
    variables |= archive_variables(program)
    if extra.get("spark-submit"):
        variables |= program.variables()
    if spark_conf.is_local(master):
        conf |= spark_conf.LOCAL | {"spark.pyspark.python": sys.executable}
        variables |= spark_conf.LOCAL_ENVIRONMENT
        if "," not in str(scratch):  # Spark takes a list here
            conf["spark.local.dir"] = str(scratch)
        if not heavy:
            conf |= spark_conf.QUICK_START
    else:
        given = {"spark.pyspark.python": extra.get("executor-python"), "spark.cores.max": extra.get("cores")}
        conf |= {name: str(value) for name, value in given.items() if value}
    return Submission(program, conf, variables)
