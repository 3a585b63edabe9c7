"""The versions of Spark that the jobs run on."""

import re

from dac_tasks.errors import DacError

OLDEST, NEWEST = (3, 5), (4, 3)


def minor_version(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def check_spark_version(version: str, program: str) -> None:
    if not OLDEST <= minor_version(version) <= NEWEST:
        raise DacError(
            f"{program} is Spark {version}, and DAC runs on Spark {OLDEST[0]}.{OLDEST[1]} to "
            f"{NEWEST[0]}.{NEWEST[1]}. Name another with --spark-submit, or as `spark-submit` in the extra "
            "of the Spark connection."
        )
