"""A file that is read on from the same byte after a passing fault."""

import io
from collections.abc import Callable
from typing import IO, Any


class Resuming(io.RawIOBase):
    """It never asks for the empty range at an object's end, which Google's store refuses."""

    def __init__(self, opener: Callable[[], IO[bytes]], attempt: Callable[[Callable[[], Any]], Any]) -> None:
        self._opener, self._attempt = opener, attempt
        self._file: Any = None
        self._position = 0
        self._seekable: bool = self._do(lambda file: file.seekable())
        self._size: int | None = self._do(lambda file: file.size() if hasattr(file, "size") else None)

    def _do(self, action: Callable[[Any], Any]) -> Any:
        def once() -> Any:
            try:
                self._file = self._file or self._opener()
                if self._file.seekable() and self._file.tell() != self._position:
                    self._file.seek(self._position)
                return action(self._file)
            except OSError:
                self._file = None  # a stale handle stays stale
                raise

        return self._attempt(once)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._seekable

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            offset += self._do(lambda file: file.seek(0, whence)) if self._size is None else self._size
        self._position = offset + self._position * (whence == io.SEEK_CUR)
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = 0 if self._position == self._size else self._do(lambda file: file.readinto(buffer))
        self._position += count
        return count

    def readall(self) -> bytes:
        data = b"" if self._position == self._size else self._do(lambda file: file.read())
        self._position += len(data)
        return data

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        super().close()
