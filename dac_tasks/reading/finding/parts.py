"""Which files hold the data. Standard library only: Airflow imports this whenever it parses the DAG."""

import re
from pathlib import Path

from dac_tasks.errors import DacError

_HIDDEN_STARTS = (".", "_", "~$")
UNFINISHED_ENDS = (".tmp", ".part", "._copying_", ".crdownload")
_COMPANION_ENDS = (".md", ".crc", ".md5", ".sha256", "~")
_COMPANIONS = ("readme", "readme.txt", "thumbs.db", "desktop.ini")


def is_data_name(name: str) -> bool:
    name = name.lower()
    return not (
        name.startswith(_HIDDEN_STARTS)
        or name.endswith(UNFINISHED_ENDS + _COMPANION_ENDS)
        or name in _COMPANIONS
    )


def _is_data(entry: Path) -> bool:
    """A partition's value may end as a companion file's name does: `domain=gov.md`."""
    is_partition = "=" in entry.name and not entry.name.startswith(_HIDDEN_STARTS)
    return is_data_name(entry.name) or (
        is_partition and entry.name.endswith(_COMPANION_ENDS) and entry.is_dir()
    )


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts day_2 before day_10."""
    pieces = re.split(r"([0-9]+)", name)
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], name


def list_parts(path: Path) -> list[Path]:
    """The file itself, or the data files in a folder and below it, in natural order."""
    try:
        if not path.exists():
            raise DacError(f"{path} does not exist. Check the path.")
        if not path.is_dir():
            return [path]
        entries = [entry for entry in path.iterdir() if _is_data(entry)]
    except OSError as error:
        raise DacError(f"{path} cannot be read: {error.strerror}. Check the path and its rights.") from None
    if not entries:
        raise DacError(
            f"{path} holds no data files (hidden, unfinished and `_*` files do not count). "
            "Put the data there, or name another folder."
        )
    entries.sort(key=lambda entry: natural_key(entry.name))
    return [part for entry in entries for part in list_parts(entry)]
