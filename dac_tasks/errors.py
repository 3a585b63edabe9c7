"""The one error that users are meant to read."""

from collections.abc import Iterator
from contextlib import contextmanager


class DacError(ValueError):
    """A fault that the user can mend. Its message names the file, the cause and the remedy."""


@contextmanager
def needs_extra(extra: str, library: str, purpose: str) -> Iterator[None]:
    """Around the import of an optional library."""
    try:
        yield
    except ImportError as error:
        raise DacError(
            f"{purpose} DAC needs {library} ({error}). Install DAC's extra `{extra}`: in a checkout, with "
            f".venv/bin/pip install -c constraints.txt -e '.[{extra}]'"
        ) from None
