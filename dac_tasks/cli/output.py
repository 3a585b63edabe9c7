"""What the model commands print: progress, aligned tables, and CSV that a spreadsheet does not execute."""

import csv
import io
import itertools
import re
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

# A spreadsheet runs a cell that starts like this, unless it is a number or a sign alone.
FORMULA_PATTERN = r"^[ \t\r\n]*[=+@-]|^[\t\r]"
HARMLESS_PATTERN = r"^ *[+-]([0-9]*\.?[0-9]*([eE][+-]?[0-9]+)?) *$"

LOG_SECONDS = 10.0


def note(text: str) -> None:
    print(text, file=sys.stderr)


def write(text: str) -> None:
    """To standard output, as UTF-8 whatever the locale."""
    if not hasattr(sys.stdout, "buffer"):
        sys.stdout.write(text)
        return
    sys.stdout.flush()
    left = memoryview(text.encode(errors="backslashreplace"))
    while left:  # when Python runs unbuffered, a write may stop short
        left = left[sys.stdout.buffer.write(left) :]
    sys.stdout.buffer.flush()


@contextmanager
def progress(doing: str, *, streaming: bool = False) -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal, and a line now and then in a log. Yields a function that changes the text."""
    started, finished, latest = time.monotonic(), threading.Event(), [doing]

    def log() -> None:
        while not finished.wait(LOG_SECONDS):
            note(f"{latest[-1]} ({time.monotonic() - started:.0f} s)")

    if streaming and sys.stdout.isatty():  # the rows themselves show the progress
        yield lambda _: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = (SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as live:
            task = live.add_task(doing)
            yield lambda text: live.update(task, description=text)
    else:
        threading.Thread(target=log, daemon=True).start()
        try:
            yield latest.append
        finally:
            finished.set()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def printable(text: str) -> str:
    """With line breaks and terminal codes spelled out."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def aligned(rows: Sequence[Sequence[str]], indent: str = "") -> str:
    """Every column but the last is aligned right; the last runs on, so that no rule is cut."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join([*map(str.rjust, row[:-1], widths), row[-1]]) for row in cells)
    return "".join(f"{indent}{line}".rstrip() + "\n" for line in lines)


def as_text_cell(value: Any) -> Any:
    if isinstance(value, str) and re.match(FORMULA_PATTERN, value) and not re.match(HARMLESS_PATTERN, value):
        return "'" + value
    return value


def csv_text(rows: Iterable[Iterable[Any]], *, verbatim: bool = False) -> str:
    lines = []
    for row in rows:
        line = io.StringIO()
        # With its own line end, CRLF, the writer quotes a value that holds either character.
        csv.writer(line).writerow(row if verbatim else map(as_text_cell, row))
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def write_json_list(texts: Iterable[str]) -> None:
    """A JSON list with an item to a line, written as the items come."""
    items = iter(texts)
    first = next(items, None)  # an error before the first item leaves nothing half written
    write("[" if first is None else f"[\n{first}")
    while batch := list(itertools.islice(items, 100)):
        write("".join(f",\n{text}" for text in batch))
    write("\n]\n")
