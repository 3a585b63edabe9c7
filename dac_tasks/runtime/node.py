"""
DAC's own folder on the machine that a process runs on, and the process's variables.

This file is also the `dac_tasks/__init__.py` of the zip that a job sends to its executors. There it unpacks
the real package, as Numba keeps what it compiles beside real files. So it imports nothing of DAC.
"""

import os
import stat
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

SOURCES = "sources"  # the zip's folder with the package


def node_folder() -> Path:
    """The same for all of a user's processes, and closed to other users, as code is run from it."""
    folder = Path(tempfile.gettempdir(), f"dac-{os.getuid()}")
    folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
        return folder
    return Path(tempfile.mkdtemp(prefix="dac-"))


@contextmanager
def environment_with(variables: Mapping[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update({name: before[name] for name in variables if name in before})


def unpacked(archive: Path) -> Path:
    """File by file, so that it also mends what a cleaner of temporary files has thinned out."""
    folder = node_folder() / archive.stem
    with zipfile.ZipFile(archive) as packed:
        for name in packed.namelist():
            if name.startswith(SOURCES) and not (target := folder / name).exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                with tempfile.NamedTemporaryFile(dir=target.parent, delete=False) as draft:
                    draft.write(packed.read(name))
                Path(draft.name).replace(target)
    return folder / SOURCES


if __name__ == "dac_tasks":
    __path__ = [str(unpacked(Path(__file__).parents[1]))]
