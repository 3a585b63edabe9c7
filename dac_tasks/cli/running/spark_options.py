"""The flags that say which Spark runs the stages."""

import argparse

from dac_tasks.cli.options import positive_integer
from dac_tasks.orchestration.submitting.sparks import SparkChoice


def add_spark_options(parser: argparse.ArgumentParser, remark: str) -> None:
    group = parser.add_argument_group("Spark", remark)
    group.add_argument(
        "--spark-submit",
        metavar="PATH",
        help="Your own Spark's spark-submit, of version 3.5 to 4.3. Default: the one installed with DAC.",
    )
    group.add_argument(
        "--master",
        metavar="URL",
        help="Such as spark://master:7077 or yarn. Default: that Spark's own spark.master, or this machine.",
    )
    group.add_argument(
        "--executor-python",
        metavar="PATH",
        help="The executors' Python. Default: the one that Spark is set to.",
    )
    group.add_argument(
        "--cores",
        type=positive_integer,
        metavar="N",
        help="Cores for a job. Default: all of this machine's, or up to 32 of a standalone cluster's.",
    )


def spark_choice(arguments: argparse.Namespace) -> SparkChoice:
    return SparkChoice(arguments.spark_submit, arguments.master, arguments.executor_python, arguments.cores)
