"""What DAC asks of a store. There is no rename and no lock, which object stores lack."""

import posixpath
import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import IO, NamedTuple, Protocol

DRAFT_SUFFIX = ".draft"  # of a file in the making, where a store cannot put one whole

Attempt = Callable[[Callable[[], None]], None]


def draft_of(path: str) -> str:
    folder, name = posixpath.split(path)
    return posixpath.join(folder, f".{name}.{uuid.uuid4().hex[:12]}{DRAFT_SUFFIX}")


class Status(NamedTuple):
    is_folder: bool
    size: int
    modified_ns: int
    arrived: float  # in seconds. A copy can carry an old modification time while it grows, but not this.


class Store(Protocol):
    """Faults are OSErrors. A listing gives paths relative to the folder, and none if there is no folder."""

    def status(self, path: str) -> Status | None: ...

    def children(self, folder: str) -> dict[str, Status]: ...

    def descendants(self, folder: str, into: Callable[[str], bool]) -> dict[str, Status]: ...

    def open(self, path: str) -> IO[bytes]: ...

    def read(self, path: str) -> bytes: ...

    def writing(self, path: str, attempt: Attempt) -> AbstractContextManager[IO[bytes]]: ...

    def remove(self, path: str) -> None: ...

    def remove_folder(self, path: str) -> None: ...

    def check_writable(self, folder: str) -> None: ...
