"""A file that is read on from the same byte after a passing fault."""

import io
from collections.abc import Callable
from typing import IO, Any


class Resuming(io.RawIOBase):
    """It seeks only to read, and so never asks for the empty range at an object's end, which GCS refuses."""

    def __init__(self, opener: Callable[[], IO[bytes]], attempt: Callable[[Callable[[], Any]], Any]) -> None:
        self._opener, self._attempt = opener, attempt
        self._file: Any = None
        self._position, self._has_moved = 0, False
        self._seekable: bool = self._do(lambda file: file.seekable())
        self._size: int | None = self._do(lambda file: file.size() if hasattr(file, "size") else None)

    def _do(self, action: Callable[[Any], Any]) -> Any:
        def once() -> Any:
            try:
                self._file = self._file or self._opener()
                if self._has_moved:
                    self._file.seek(self._position)
                self._has_moved = False
                return action(self._file)
            except (OSError, ValueError) as error:  # Arrow calls a file closed when GCS fails to send it
                self._file, self._has_moved = None, self._position > 0  # a stale handle stays stale
                if isinstance(error, OSError) or self.closed:
                    raise
                raise OSError("the store did not send the file") from error

        return self._attempt(once)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._seekable

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            offset += self._do(lambda file: file.seek(0, whence)) if self._size is None else self._size
        self._position, self._has_moved = offset + self._position * (whence == io.SEEK_CUR), True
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
