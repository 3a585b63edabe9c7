"""Opens a file by what its first bytes say, whatever its name."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import pyarrow as pa

from dac_tasks.errors import DacError
from dac_tasks.reading.finding.parts import naming_unreadable
from dac_tasks.reading.finding.views import snapshot_of
from dac_tasks.runtime.threads import one_ahead
from dac_tasks.storage import Location

_CONTAINERS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P|.{0,5}\Z)",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "parquet": rb"PAR1(\x15|\Z)",
}
_UNPACK = "Unpack it first; gzip, bzip2 and zstd are read as they are."
_CONVERT = "Save it as CSV or Parquet."
_FOREIGN = {
    rb"PK\x03\x04": "a zip archive or an Excel workbook. Unpack it, or save the sheet as CSV.",
    rb"\xd0\xcf\x11\xe0": f"an Excel workbook. {_CONVERT}",
    rb"\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18": f"an xz, 7z, RAR or LZ4 archive. {_UNPACK}",
    rb".{257}ustar[\x00 ]": f"a tar archive. {_UNPACK}",
    rb"ARROW1\x00|Obj\x01|SQLite format 3\x00|%PDF-": f"an Arrow, Avro, SQLite or PDF file. {_CONVERT}",
    rb"ORC.{0,300}[\x00\x02-\x08]": "a truncated or packed ORC file. Fetch it again, or unpack it.",
    rb"SEQ\x06|RCF\x01": f"a Sequence or RC file. {_CONVERT}",
    rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:': f"JSON. {_CONVERT}",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML. If a download failed, fetch the data again.",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Run `git lfs pull`.",
    b"|".join(_CONTAINERS.values()): "compressed twice. Unpack it once.",
}
_PACKED_SUFFIXES = (".gz", ".bz2", ".zst", ".zstd", ".parquet", ".orc")
COLUMNAR = {"parquet": "Parquet", "orc": "ORC"}


class Section(NamedTuple):
    """Whole records: a plain file's bytes, or a columnar file's groups of rows."""

    start: int
    end: int
    first_line: int


@contextmanager
def naming_damage(path: Location, container: str) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        if isinstance(error, FileNotFoundError) and (snapshot := snapshot_of(path)):
            raise DacError(snapshot.gone(path)) from None
        if isinstance(error, OSError) and error.filename:  # from the store, and not from a decoder
            with naming_unreadable(path):
                raise
        raise DacError(
            f"{path} is a truncated or damaged {container} file ({str(error).strip()}). "
            "Copy or fetch it again."
        ) from None


def container_of(path: Location) -> str:
    """plain, gzip, bz2, zstd, parquet or orc."""
    with naming_damage(path, "plain"), path.open() as file:
        start = file.read(16)
        # A header may start like it too, but ORC says so again before its last byte.
        if start.startswith(b"ORC") and len(start) == 16 and file.seek(-4, 2) and file.read(3) == b"ORC":
            return "orc" if file.read(1) not in b"\r\n" else "plain"
    if len(start) < 4 and path.name.endswith(_PACKED_SUFFIXES):
        raise DacError(f"{path} is empty or truncated: it has {len(start)} bytes. Copy or fetch it again.")
    return next((name for name, magic in _CONTAINERS.items() if re.match(magic, start, re.DOTALL)), "plain")


def refuse_foreign(path: Location, start: bytes) -> None:
    for magic, verdict in _FOREIGN.items():
        if re.match(magic, start, re.DOTALL):
            raise DacError(f"{path} is {verdict}")


def byte_buffers(
    path: Location, container: str, size: int, section: Section | None = None, ahead: bool = False
) -> Iterator[bytes]:
    """
    The file's uncompressed bytes. An archive that ends early raises instead of ending. With `ahead`, another
    thread unpacks or fetches the next buffer meanwhile.
    """
    # Arrow's own buffer would only be copied from, and would read past a section's end.
    with naming_damage(path, container), path.open() if container == "plain" else path.open(size) as file:
        stream = file if container == "plain" else pa.CompressedInputStream(file, container)
        if section:
            file.seek(section.start)

        def read() -> bytes:
            return stream.read(min(size, section.end - file.tell()) if section else size)

        yield from one_ahead(iter(read, b"")) if ahead else iter(read, b"")
