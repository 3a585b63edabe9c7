"""A file's or a folder's place, and all that can be done there."""

import contextlib
import io
import os
import posixpath
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple, TypeVar

from dac_tasks.storage.disk import Disk
from dac_tasks.storage.faults import retried
from dac_tasks.storage.resuming import Resuming
from dac_tasks.storage.roots import Root, split_root
from dac_tasks.storage.store import Status, Store

PARALLEL_REQUESTS = 16  # a cap
LEAST_PART_BYTES, SLOW_UPLOAD = 5 << 20, 100_000  # S3's limit; a cap, in bytes a second

Item = TypeVar("Item")
Result = TypeVar("Result")


class Entry(NamedTuple):
    """What a listing says of a file or a folder. The figures are those of `Status`."""

    location: "Location"
    is_folder: bool
    size: int
    modified_ns: int
    arrived: float

    @property
    def name(self) -> str:
        return self.location.name

    @property
    def latest_arrival(self) -> float:
        """S3 dates an object that came in parts by the start of its upload."""
        came_in_parts = self.location.root.scheme == "s3" and self.size > LEAST_PART_BYTES
        return self.arrived + came_in_parts * self.size / SLOW_UPLOAD


@dataclass(frozen=True, order=True)
class Location:
    """Only a name, so it can be stored and pickled: each process finds the credentials by itself."""

    root: Root
    path: str

    @classmethod
    def of(cls, given: "Named") -> "Location":
        if isinstance(given, Location):
            return given
        root, path = split_root(os.fspath(given))
        return cls(root, posixpath.normpath("/" + path.lstrip("/")) if root.scheme else str(Path(path)))

    def __str__(self) -> str:
        return f"{self.root}{self.path}"

    def __fspath__(self) -> str:
        if not self.is_local:
            raise TypeError(f"{self} is not on a file system")
        return self.path

    def __truediv__(self, name: str) -> "Location":
        return Location(self.root, name if self.path == "." else posixpath.join(self.path, name))

    @property
    def is_local(self) -> bool:
        return not self.root.scheme

    @property
    def name(self) -> str:
        return self.root.bucket if self.path == "/" else posixpath.basename(self.path)

    @property
    def parent(self) -> "Location":
        return Location(self.root, posixpath.dirname(self.path) or ".")

    @property
    def parts(self) -> tuple[str, ...]:
        return PurePosixPath(self.path).parts

    def absolute(self) -> "Location":
        """Links stay: a link's own name may be what says which day it is."""
        if not self.is_local:
            return self
        return Location(self.root, os.path.normpath(Path(self.path).expanduser().absolute()))

    def parts_below(self, folder: "Location") -> tuple[str, ...] | None:
        """None if it lies elsewhere."""
        same_store = self.root._replace(connection="") == folder.root._replace(connection="")
        depth = len(folder.parts)
        return self.parts[depth:] if same_store and self.parts[:depth] == folder.parts else None

    def is_same_file(self, other: "Location") -> bool:
        if self.is_local and other.is_local:
            return Path(self).exists() and Path(other).exists() and Path(self).samefile(other)
        return self.parts_below(other) == ()

    def is_stream(self) -> bool:
        """A pipe or a device, which can be read only once."""
        return self.is_local and (Path(self).is_fifo() or Path(self).is_char_device())

    def entry(self) -> Entry | None:
        status = self._attempt(lambda: self._store().status(self.path))
        return status and Entry(self, *status)

    def exists(self) -> bool:
        return self.entry() is not None

    def is_folder(self) -> bool:
        return (entry := self.entry()) is not None and entry.is_folder

    def children(self) -> list[Entry]:
        """One listing. Empty if this is no folder."""
        return self._entries(lambda: self._store().children(self.path))

    def descendants(self, into: Callable[[str], bool] = lambda _: True) -> list[Entry]:
        """One listing, of the folders whose names `into` accepts."""
        return self._entries(lambda: self._store().descendants(self.path, into))

    def open(self, buffer_bytes: int = io.DEFAULT_BUFFER_SIZE) -> IO[bytes]:
        """To read. Each filling of the buffer may be a request."""
        return io.BufferedReader(Resuming(lambda: self._store().open(self.path), self._attempt), buffer_bytes)

    def read_bytes(self) -> bytes:
        """All of one version, also of a file that is being replaced."""
        return self._attempt(lambda: self._store().read(self.path))

    def read_text(self) -> str:
        return self.read_bytes().decode()

    def writing(self) -> contextlib.AbstractContextManager[IO[bytes]]:
        """A reader sees the old file until the block has ended well, whenever the writer dies."""
        return self._attempt(self._store).writing(self.path, self._attempt)

    def write_bytes(self, data: bytes | memoryview) -> None:
        def write() -> None:
            with self.writing() as file:
                file.write(data)

        self._attempt(write)

    def write_text(self, text: str) -> None:
        self.write_bytes(text.encode())

    def remove(self) -> None:
        """A file, if it is there."""
        self._attempt(lambda: self._store().remove(self.path))

    def remove_folder(self) -> None:
        self._attempt(lambda: self._store().remove_folder(self.path))

    def check_writable(self) -> None:
        """Of a folder, which need not exist, before work whose result would be lost."""
        self._attempt(lambda: self._store().check_writable(self.path))

    def _store(self) -> Store:
        if self.is_local:
            return Disk()
        from dac_tasks.storage.opening import bucket_at  # which loads Arrow

        return bucket_at(self.root)

    def _attempt(self, action: Callable[[], Result]) -> Result:
        return retried(action, self.root, str(self))

    def _entries(self, listing: Callable[[], Mapping[str, Status]]) -> list[Entry]:
        return [Entry(self / path, *status) for path, status in sorted(self._attempt(listing).items())]


Named = Location | str | os.PathLike[str]


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """For many small requests, whose time is all waiting."""
    with ThreadPoolExecutor(PARALLEL_REQUESTS) as pool:
        return list(pool.map(work, items))
