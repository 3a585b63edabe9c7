"""Gives the executors what they need of the driver: the code, and access to the stores."""

import hashlib
import importlib.resources
import importlib.util
import re
import sys
import zipfile
from collections.abc import Iterable
from pathlib import Path

from pyspark import SparkContext

from dac_tasks.errors import DacError
from dac_tasks.runtime import node
from dac_tasks.runtime.resources import PACKAGE
from dac_tasks.storage import Location
from dac_tasks.storage.access import HANDED_OVER, handed_over

LIBRARIES = ("numpy", "scipy", "numba", "pyarrow")  # which the executors must have
SENT_LIBRARIES = ("chardet", "tenacity")  # which run as plain Python, and so travel with the code
_NAMING_PYTHON = "with --executor-python, or as `executor-python` in the extra of the Spark connection"


def share_access(context: SparkContext, places: Iterable[Location]) -> None:
    """With the tasks. Spark's configuration would show it on command lines, in the UI and in event logs."""
    if variables := handed_over({place.root for place in places}):
        context.environment.update(variables)
    else:
        context.environment.pop(HANDED_OVER, None)


def packed_code(folder: Path) -> Path:
    """A zip that unpacks itself on a node, once for each version of the code."""
    files = {f"{PACKAGE.name}/__init__.py": Path(node.__file__).read_bytes()}
    files |= _files_of(PACKAGE, node.SOURCES)
    for name in SENT_LIBRARIES:
        files |= _files_of(Path(str(importlib.resources.files(name))), name)
    archive = folder / f"dac-{hashlib.sha256(repr(files).encode()).hexdigest()[:16]}.zip"
    with zipfile.ZipFile(archive, "w") as packed:
        for name, content in files.items():
            packed.writestr(name, content)
    return archive


def _files_of(package: Path, packed_as: str) -> dict[str, bytes]:
    paths = sorted(path for path in package.rglob("*") if path.suffix in (".py", ".bin"))
    return {f"{packed_as}/{path.relative_to(package)}": path.read_bytes() for path in paths}


def check_python(context: SparkContext, how: str = _NAMING_PYTHON) -> None:
    """Asks one executor, so that a wrong Python is named and not buried in four tracebacks."""

    def lacking(_: object) -> list[str]:  # nested, so that it travels without the package
        return [name for name in LIBRARIES if importlib.util.find_spec(name) is None]

    try:
        (absent,) = context.parallelize([0], 1).map(lacking).collect()
        cause = absent and f"lacks {', '.join(absent)}"
    except Exception as error:
        if not (found := re.search(r"(has different version)|Cannot run program", str(error))):
            raise
        cause = "is of another version" if found[1] else "cannot be run"
    if cause:
        raise DacError(
            f"The executors' Python, {context.pythonExec}, {cause}. Name a Python "
            f"{sys.version_info.major}.{sys.version_info.minor} with {', '.join(LIBRARIES)}: {how}."
        )
