"""Which files hold the data. It needs no Arrow, as Airflow imports this whenever it parses the DAG."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from dac_tasks.errors import DacError
from dac_tasks.storage import Entry, Location, Named, StoreRefused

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
_TABLE_LOGS = {
    "_delta_log": "a Delta",
    ".hoodie": "a Hudi",
    ".hoodie_partition_metadata": "part of a Hudi",
    "metadata": "an Iceberg",
}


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
    if top.is_folder:
        refuse_table(path)
    return [part.location for part in parts_of(top)]


def absent(path: Location) -> DacError:
    return DacError(f"{path} does not exist. Check the path.")


def refuse_table(folder: Location) -> None:
    """Also a partition of one."""
    above = [folder.absolute()]
    while re.fullmatch(r".+=.*|[-\d]+|data", above[-1].name) and above[-1].parent != above[-1]:
        above.append(above[-1].parent)
    _refuse_logs(one / name for one in above for name in _TABLE_LOGS)


def _refuse_logs(places: Iterable[Location]) -> None:
    for log in (place for place in places if place.name in _TABLE_LOGS):
        with suppress(OSError, StoreRefused):  # what lies above may be closed to us
            held = [entry.name for entry in log.children()] if log.name == "metadata" else None
            if log.exists() if held is None else any(".metadata.json" in name for name in held):
                raise DacError(
                    f"{log.parent} is {_TABLE_LOGS[log.name]} table, whose files also hold deleted and "
                    "replaced rows. Write its live rows as plain Parquet, and name that folder."
                )


def parts_of(top: Entry) -> list[Entry]:
    if not top.is_folder:
        return [top]
    with naming_unreadable(top.location):
        below = top.location.descendants(into=is_data_folder)
    _refuse_logs(entry.location for entry in below)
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
