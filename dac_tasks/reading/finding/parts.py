"""Which files hold the data. Standard library only: Airflow imports this whenever it parses the DAG."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from dac_tasks.errors import DacError
from dac_tasks.storage import Entry, Location, Named

_HIDDEN_STARTS = (".", "_", "~$")
UNFINISHED_ENDS = (".tmp", ".part", "._copying_", ".crdownload")
_COMPANION_ENDS = (".md", ".crc", ".md5", ".sha256", "~", "_$folder$")
_COMPANIONS = ("readme", "readme.txt", "thumbs.db", "desktop.ini")


def is_data_name(name: str) -> bool:
    name = name.lower()
    return not (
        name.startswith(_HIDDEN_STARTS)
        or name.endswith(UNFINISHED_ENDS + _COMPANION_ENDS)
        or name in _COMPANIONS
    )


def is_data_folder(name: str) -> bool:
    """A partition's value may end as a companion file's name does: `domain=gov.md`."""
    is_partition = "=" in name and not name.startswith(_HIDDEN_STARTS)
    return is_data_name(name) or (is_partition and name.endswith(_COMPANION_ENDS))


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts day_2 before day_10."""
    pieces = re.split(r"([0-9]+)", name)
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], name


@contextmanager
def naming_unreadable(path: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DacError(
            f"{error.filename or path} cannot be read: {error.strerror}. Check the path and its rights."
        ) from None


def list_parts(given: Named) -> list[Location]:
    """The file itself, or the data files in a folder and below it, in natural order."""
    path = Location.of(given)
    with naming_unreadable(path):
        top = path.entry()
    if top is None:
        raise absent(path)
    return [part.location for part in parts_of(top)]


def absent(path: Location) -> DacError:
    return DacError(f"{path} does not exist. Check the path.")


def parts_of(top: Entry) -> list[Entry]:
    if not top.is_folder:
        return [top]
    with naming_unreadable(top.location):
        below = top.location.descendants(into=is_data_folder)
    entries = [entry for entry in below if (is_data_folder if entry.is_folder else is_data_name)(entry.name)]
    filled = set()
    for folder in {entry.location.parent for entry in entries}:
        while folder not in filled:
            filled.add(folder)
            folder = folder.parent
    for folder in (entry.location for entry in (top, *entries) if entry.is_folder):
        if folder not in filled:
            raise DacError(
                f"{folder} holds no data files (hidden, unfinished and `_*` files do not count). "
                "Put the data there, or name another folder."
            )
    start = len((top.location / "x").path) - 1
    files = (entry for entry in entries if not entry.is_folder)
    return sorted(files, key=lambda file: list(map(natural_key, file.location.path[start:].split("/"))))
