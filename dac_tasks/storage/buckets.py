"""Object stores and HDFS, through `pyarrow.fs`."""

import contextlib
import errno
import io
import posixpath
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import IO

import pyarrow as pa
from pyarrow import fs

from dac_tasks.storage.store import Attempt, Status, draft_of

_FOLDER = Status(True, 0, 0, 0)


class Bucket:
    """S3, where an object appears whole or not at all. The others differ from it as they say."""

    def __init__(self, system: fs.FileSystem, bucket: str) -> None:
        self._system, self._bucket = system, bucket
        self._is_there = not bucket

    def _key(self, path: str) -> str:
        return (self._bucket + path).rstrip("/") or "/"

    def _check_bucket(self) -> None:
        """Arrow reports a missing bucket as a missing file, for which a run would wait."""
        # One that may be used only under a prefix refuses this question, and so it exists.
        if not self._is_there:
            try:
                absent = self._system.get_file_info(self._bucket).type == fs.FileType.NotFound
            except OSError:
                absent = False
            if absent:
                raise OSError(f"The specified bucket does not exist: {self._bucket}")
            self._is_there = True

    def status(self, path: str) -> Status | None:
        info = self._system.get_file_info(self._key(path))
        if info.type == fs.FileType.NotFound:
            self._check_bucket()
            return None
        return _status(info)

    def children(self, folder: str) -> dict[str, Status]:
        return self._listing(folder, recursive=False)

    def descendants(self, folder: str, into: Callable[[str], bool]) -> dict[str, Status]:
        found = self._listing(folder, recursive=True)
        return {path: status for path, status in found.items() if all(map(into, path.split("/")[:-1]))}

    def _listing(self, folder: str, recursive: bool) -> dict[str, Status]:
        key = self._key(folder)
        found = self._system.get_file_info(fs.FileSelector(key, allow_not_found=True, recursive=recursive))
        if not found:
            self._check_bucket()
        # Hadoop may have left an empty object of a folder's name. The folder comes last, and wins.
        found.sort(key=lambda info: not info.is_file)
        named = {info.path.removeprefix(key).strip("/"): _status(info) for info in found}
        return {name: status for name, status in named.items() if name}

    def open(self, path: str) -> IO[bytes]:
        try:
            return self._system.open_input_file(self._key(path))
        except OSError as error:
            if isinstance(error, FileNotFoundError):
                self._check_bucket()
            elif (status := self.status(path)) is None or status.is_folder:  # each store says it its own way
                raise FileNotFoundError(errno.ENOENT, path) from None
            raise

    def read(self, path: str) -> bytes:
        """Arrow asks for the size and then for so many bytes, which cuts short a file replaced between."""
        while True:
            with self.open(path) as file:
                data = file.read()
            if (status := self.status(path)) is None or status.size == len(data):
                return data

    @contextlib.contextmanager
    def writing(self, path: str, attempt: Attempt) -> Iterator[IO[bytes]]:
        # In memory first: an Arrow stream that is left by an exception commits what it has.
        content = io.BytesIO()
        yield content
        attempt(lambda: self._put(self._key(path), content.getvalue()))

    def _put(self, key: str, data: bytes) -> None:
        with self._system.open_output_stream(key, compression=None) as stream:
            stream.write(pa.py_buffer(data))

    def remove(self, path: str) -> None:
        if self.status(path):
            with contextlib.suppress(FileNotFoundError):
                self._system.delete_file(self._key(path))

    def remove_folder(self, path: str) -> None:
        if self.status(path):
            with contextlib.suppress(FileNotFoundError):
                self._system.delete_dir(self._key(path))

    def check_writable(self, folder: str) -> None:
        probe = draft_of(posixpath.join(folder, "probe"))
        self.status(probe)
        self._put(self._key(probe), b"")
        self.remove(probe)


class GoogleBucket(Bucket):
    """Arrow lists only the folders that have an object of their own, and few do."""

    def _listing(self, folder: str, recursive: bool) -> dict[str, Status]:
        found = super()._listing(folder, recursive=True)
        found |= {str(above): _FOLDER for path in found for above in PurePosixPath(path).parents[:-1]}
        return {path: status for path, status in found.items() if recursive or "/" not in path}


class Container(Bucket):
    """Azure, where Arrow empties a blob before it writes it. A copy within the account replaces it whole."""

    def _put(self, key: str, data: bytes) -> None:
        draft = draft_of(key)
        super()._put(draft, data)
        self._system.copy_file(draft, key)
        self._system.delete_file(draft)


class Hadoop(Bucket):
    """A file can be read while it is written, and cannot be renamed over another: it is briefly absent."""

    def _put(self, key: str, data: bytes) -> None:
        draft = draft_of(key)
        self._system.create_dir(posixpath.dirname(key))
        super()._put(draft, data)
        self.remove(key)
        self._system.move(draft, key)


def _status(info: fs.FileInfo) -> Status:
    if not info.is_file:
        return _FOLDER
    moment = info.mtime_ns or 0
    # Whole seconds, as a listing may give fractions that the object's own header lacks.
    return Status(False, info.size, moment - moment % 10**9, moment / 1e9)
