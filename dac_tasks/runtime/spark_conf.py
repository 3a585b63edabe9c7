"""The Spark configuration that the stages need, whoever starts them."""

import re
import sys

# Spark already runs a task on every core. Arrow sizes its own pool from the first of these.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
NO_ANALYTICS = {"GX_ANALYTICS_ENABLED": "false", "SCARF_ANALYTICS": "false", "DO_NOT_TRACK": "1"}

ANYWHERE = {
    "spark.ui.showConsoleProgress": "false",
    # Recording each column expression's line costs Great Expectations a second a day.
    "spark.python.sql.dataFrameDebugging.enabled": "false",
    **{f"spark.executorEnv.{name}": value for name, value in ONE_THREAD.items()},
}
LOCAL = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.sql.shuffle.partitions": "4",
    "spark.python.daemon.module": "dac_tasks.stages.workers.daemon",
}
# Most jobs use the JVM only to schedule, and it starts seconds sooner without its optimising compiler.
QUICK_START = {"spark.driver.defaultJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"}
LOCAL_ENVIRONMENT = {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}

# A cap, unless the site or the connection sets one: a standalone master gives a job every core that it has.
STANDALONE_CORES = 32
DYNAMIC_EXECUTORS = 32  # a cap on those that a job plans for, if dynamic allocation has no limit


def is_local(master: str) -> bool:
    return re.fullmatch(r"local(\[.*\])?", master) is not None
