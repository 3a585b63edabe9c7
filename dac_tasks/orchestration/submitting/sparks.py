"""Finds the Spark that is to run the jobs, and checks it before any work starts."""

import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dac_tasks.errors import DacError
from dac_tasks.runtime import spark_conf
from dac_tasks.runtime.java import require_java
from dac_tasks.runtime.spark_versions import check_spark_version, minor_version

OWN_PROGRAMS = Path(sys.executable).parent
_PROGRAM = re.compile(r"spark\d?-submit")


@dataclass(frozen=True)
class SparkSubmit:
    path: Path

    @classmethod
    def named(cls, name: str | None) -> "SparkSubmit":
        """A path, or a name on PATH. DAC's own comes last there."""
        name = os.path.expanduser(name or "spark-submit")  # noqa: PTH111 (which would drop a leading ./)
        # Whoever may edit a connection should not thereby run just any program.
        found = _PROGRAM.fullmatch(Path(name).name) and shutil.which(name, path=search_path())
        if not found:
            raise DacError(
                f"{name} is not a spark-submit that can be run. Name the one in your Spark's bin folder."
            )
        return cls(Path(found).absolute())

    @classmethod
    def own(cls) -> "SparkSubmit":
        return cls.named(shutil.which("spark-submit", path=OWN_PROGRAMS))

    @property
    def is_own(self) -> bool:
        return self.path.parent == OWN_PROGRAMS

    @property
    def home(self) -> Path | None:
        """None for a distribution's wrapper, which knows its own."""
        prefix = self.path.resolve().parents[1]
        homes = (prefix, *prefix.glob("lib/python*/site-packages/pyspark"))
        return next((home for home in homes if (home / "jars").is_dir()), None)

    def variables(self) -> dict[str, str]:
        """Left to itself, a spark-submit that pip has installed takes the Spark of the driver's Python."""
        return {"SPARK_HOME": str(self.home or ""), "PYSPARK_DRIVER_PYTHON": sys.executable}

    def defaults_folder(self) -> Path | None:
        """The site's configuration, if there is any."""
        folder = os.environ.get("SPARK_CONF_DIR") or (self.home and self.home / "conf")
        return Path(folder) if folder and Path(folder).is_dir() else None

    def default_master(self) -> str | None:
        folder = self.defaults_folder()
        if not folder or not (defaults := folder / "spark-defaults.conf").is_file():
            return None
        masters = re.findall(r"(?m)^\s*spark\.master[ \t=:]+(\S+)", defaults.read_text("utf-8", "replace"))
        return masters[-1].replace("\\", "") if masters else None

    def check_own(self) -> None:
        """What can be seen at no cost. A site's Spark may have a Java of its own."""
        if self.is_own:
            require_java()
            whole, client = map(importlib.metadata.version, ("pyspark", "pyspark-client"))
            if minor_version(whole) != minor_version(client):
                raise DacError(
                    f"pyspark {whole} and pyspark-client {client} have been installed over each other. "
                    "Install both anew at one version, with `pip install --force-reinstall --no-deps`."
                )

    def check_version(self) -> None:
        """Starts a JVM."""
        if self.is_own:
            return
        answer = subprocess.run(
            [self.path, "--version"],
            env=os.environ | self.variables(),
            capture_output=True,
            text=True,
            errors="replace",
        )
        said = answer.stderr + answer.stdout
        if answer.returncode or not (version := re.search(r"(?<!Scala )version (\d+\.\d+\S*)", said)):
            last = said.strip().rpartition("\n")[2]
            raise DacError(f"`{self.path} --version` fails: {last} Check that Spark, and its Java.")
        check_spark_version(version[1], str(self.path))


def search_path() -> str:
    return os.pathsep.join([os.environ.get("PATH", os.defpath), str(OWN_PROGRAMS)])


@dataclass(frozen=True)
class SparkChoice:
    """What a command's flags say of the Spark connection. None leaves a field as it is."""

    spark_submit: str | None = None
    master: str | None = None
    executor_python: str | None = None
    cores: int | None = None

    def check(self) -> None:
        program = SparkSubmit.named(self.spark_submit) if self.spark_submit else SparkSubmit.own()
        program.check_own()
        program.check_version()

    def fields(self) -> dict[str, Any]:
        """The connection's `host`, if one is chosen, and what to add to its `extra`."""
        program = SparkSubmit.named(self.spark_submit) if self.spark_submit else None
        master = self.master or (program and program.default_master())
        extra: dict[str, Any] = {
            "spark-submit": program and str(program.path),
            "executor-python": self.executor_python,
        }
        if self.cores and spark_conf.is_local(master or "local"):
            master = f"local[{self.cores}]"
        else:
            extra["cores"] = self.cores
        return {"host": master, "extra": {name: value for name, value in extra.items() if value}}
