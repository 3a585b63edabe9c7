"""Which files hold the data. It needs no Arrow, as Airflow imports this whenever it parses the DAG."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from dac_tasks.errors import DacError
from dac_tasks.reading.lakehouse.formats import newest_contents, no_rows, refuse_logs, refuse_part_of_table
from dac_tasks.storage import Entry, Location, Named

_HIDDEN_STARTS = (".", "_", "~$")
# Of copying tools and browsers, of Flink, and of the committers of Hadoop, S3A, Hive and Spark.
UNFINISHED = re.compile(
    r"(?i)\.(tmp|part|_copying_|crdownload|filepart)$|^[^=]*\.in-?progress(\.[-\da-f]{4,})?$"
    r"|^(_temporary$|__magic|\.(hive|spark)-staging)"
)
_COMPANION_ENDS = (".md", ".crc", ".md5", ".sha256", "~", "_$folder$")
_COMPANIONS = re.compile(  # the last of Redshift and Athena
    r"readme(\.txt)?|thumbs\.db|desktop\.ini|.*manifest|manifest\.json|[-\da-f]{37}manifest\.csv|.*\.metadata"
)


def is_data_name(name: str) -> bool:
    name = name.lower()
    is_companion = name.endswith(_COMPANION_ENDS) or _COMPANIONS.fullmatch(name)
    return not (name.startswith(_HIDDEN_STARTS) or UNFINISHED.search(name) or is_companion)


def is_data_folder(name: str) -> bool:
    """A partition's value may end as a companion file's name does: `domain=gov.md`."""
    is_named_alike = "=" in name or name.endswith("manifest")
    return is_data_name(name) or (
        is_named_alike and not (name.startswith(_HIDDEN_STARTS) or UNFINISHED.search(name))
    )


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts day_2 before day_10."""
    tokens = re.split(r"([0-9]+)", name)
    return [int(token) if place % 2 else token for place, token in enumerate(tokens)], name


@contextmanager
def naming_unreadable(path: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DacError(
            f"{error.filename or path} cannot be read: {error.strerror}. Check the path and its rights."
        ) from None


def list_parts(given: Named) -> list[Location]:
    """A table's live files; else the file itself, or the data files in a folder and below it."""
    path = Location.of(given)
    if (contents := newest_contents(path)) is None:
        return [part.location for part in file_parts(path)]
    if not contents.files:
        raise no_rows(path)
    return [file.readable() for file in contents.files]


def file_parts(path: Location) -> list[Entry]:
    """In natural order."""
    with naming_unreadable(path):
        top = path.entry()
    if top is None:
        raise absent(path)
    if top.is_folder:
        refuse_part_of_table(path)
    return parts_of(top)


def absent(path: Location) -> DacError:
    return DacError(f"{path} does not exist. Check the path.")


def parts_of(top: Entry) -> list[Entry]:
    if not top.is_folder:
        return [top]
    with naming_unreadable(top.location):
        below = top.location.descendants(into=is_data_folder)
    refuse_logs(entry.location for entry in below)
    files = [entry for entry in below if not entry.is_folder and is_data_name(entry.name)]
    filled = set()
    for folder in {file.location.parent for file in files}:
        while folder not in filled:
            filled.add(folder)
            folder = folder.parent
    # A partition whose rows were all removed is sound, unlike one that is still being written.
    busy = {entry.location.parent for entry in below if UNFINISHED.search(entry.name)}
    folders = (entry.location for entry in below if entry.is_folder and is_data_folder(entry.name))
    for folder in (top.location, *(one for one in folders if "=" not in one.name or one in busy)):
        if folder not in filled:
            raise DacError(
                f"{folder} holds no data files (hidden, unfinished and `_*` files do not count). "
                "Put the data there, or name another folder."
            )
    start = len((top.location / "x").path) - 1
    return sorted(files, key=lambda file: list(map(natural_key, file.location.path[start:].split("/"))))
