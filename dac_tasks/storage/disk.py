"""
The file system as a store. Not through Arrow's, which knows no change time, sync, pipe, broken link or
name that is not UTF-8.
"""

import contextlib
import errno
import os
import shutil
import stat
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from dac_tasks.storage.store import Attempt, Status, draft_of


class Disk:
    def status(self, path: str) -> Status | None:
        # A broken link counts as a file, so that reading it fails and nothing skips it.
        for look in (os.stat, os.lstat):
            try:
                found = look(path)
            except OSError as error:
                if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP):
                    raise
            else:
                return Status(stat.S_ISDIR(found.st_mode), found.st_size, found.st_mtime_ns, found.st_ctime)
        return None

    def children(self, folder: str) -> dict[str, Status]:
        try:
            names = os.listdir(folder)  # noqa: PTH208 (several times faster than pathlib)
        except (FileNotFoundError, NotADirectoryError):
            return {}
        return {name: status for name in names if (status := self.status(f"{folder}/{name}"))}

    def descendants(self, folder: str, into: Callable[[str], bool]) -> dict[str, Status]:
        found = self.children(folder)
        for name in [name for name, status in found.items() if status.is_folder and into(name)]:
            found |= {f"{name}/{path}": it for path, it in self.descendants(f"{folder}/{name}", into).items()}
        return found

    def open(self, path: str) -> IO[bytes]:
        return Path(path).open("rb", buffering=0)

    def read(self, path: str) -> bytes:
        return Path(path).read_bytes()

    @contextlib.contextmanager
    def writing(self, path: str, attempt: Attempt) -> Iterator[IO[bytes]]:
        target, draft = Path(path), Path(draft_of(path))
        attempt(lambda: target.parent.mkdir(parents=True, exist_ok=True))
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def remove(self, path: str) -> None:
        Path(path).unlink(missing_ok=True)

    def remove_folder(self, path: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            shutil.rmtree(path)

    def check_writable(self, folder: str) -> None:
        whole = Path(folder).absolute()
        nearest = next(place for place in (whole, *whole.parents) if place.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise OSError(f"{nearest} is no writable folder")
