"""Checks for the one prerequisite beside Python. Standard library only: `make` runs it before installing."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from dac_tasks.errors import DacError

LEAST_VERSION = 17
REMEDY = (
    "Install Java 17 (`apt install openjdk-17-jre-headless`, `dnf install java-17-openjdk-headless` or "
    "`brew install openjdk@17`), and put it on PATH or point JAVA_HOME at it."
)


def require_java() -> None:
    # Spark's scripts prefer JAVA_HOME to PATH, so this must too.
    home = os.environ.get("JAVA_HOME")
    java = shutil.which(str(Path(home, "bin", "java")) if home else "java")
    if java is None:
        cause = f"JAVA_HOME is {home}, which holds no bin/java" if home else "there is no `java` on PATH"
        raise DacError(f"Spark needs Java, and {cause}. {REMEDY}")
    answer = subprocess.run([java, "-version"], capture_output=True, text=True, errors="replace")
    version = re.search(r'version "(?:1\.)?(\d+)', answer.stderr + answer.stdout)
    if version is None:
        raise DacError(f"Spark needs Java, and {java} does not run. {REMEDY}")
    if int(version[1]) < LEAST_VERSION:
        raise DacError(f"Spark needs Java {LEAST_VERSION}, and {java} is Java {version[1]}. {REMEDY}")


if __name__ == "__main__":
    try:
        require_java()
    except DacError as error:
        sys.exit(str(error))
