"""Parses JSON that a person has edited, and finds the line of a mistake."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from dac_tasks.errors import DacError

Keys = tuple[str | int, ...]

_TOKEN = re.compile(r"[^\s,:]")


class Mistake(ValueError):
    """`keys` lead to the faulty value: from the top of the document, or from what a validator was given."""

    def __init__(self, message: str, *keys: str | int, line: int | None = None) -> None:
        super().__init__(message)
        self.keys: Keys = keys
        self.line = line


@dataclass
class Repeated:
    """Stands for an object that has this key twice, of which JSON would silently keep the last."""

    key: str


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any] | Repeated:
    found = dict(pairs)
    return found if len(found) == len(pairs) else Repeated(Counter(k for k, _ in pairs).most_common(1)[0][0])


def parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        raise _syntax_mistake(text, error) from None
    except (RecursionError, ValueError):
        raise Mistake("a number is too long, or brackets nest too deep. Undo the edit.", line=1) from None


def _syntax_mistake(text: str, error: json.JSONDecodeError) -> Mistake:
    before, after = text[: error.pos].rstrip(), text[error.pos :].lstrip()
    previous_line = before.count("\n") + 1
    if not after:
        return Mistake("the file stops too early. Close its brackets, or copy it again.", line=previous_line)
    if before.endswith(",") and after[0] in "]}":
        return Mistake(
            f"a trailing comma stands before the closing {after[0]}. Remove it.", line=previous_line
        )
    if "trailing comma" in error.msg:  # Python 3.13 points at the comma itself
        return Mistake("a trailing comma stands before a closing bracket. Remove it.", line=error.lineno)
    if "','" in error.msg and previous_line < error.lineno:
        return Mistake("a comma or a bracket is missing at the end of the line. Add it.", line=previous_line)
    if after.startswith(("#", "//", "/*")):
        remedy = "JSON has no comments: delete the text."
    elif after[0] in "'\u201c\u201d\u2018\u2019":
        remedy = 'Write text in straight double quotes, like "this".'
    elif "escape" in error.msg:
        remedy = "Write a backslash twice."
    else:
        remedy = "Check the commas, brackets and double quotes, and that a number is written like 0.5."
    cause = error.msg.removesuffix(" at").removesuffix(" starting")
    return Mistake(
        f"not valid JSON at column {error.colno}, near {after.splitlines()[0][:24]!r} ({cause}). {remedy}",
        line=error.lineno,
    )


@contextmanager
def naming_places(path: object, text: str) -> Iterator[None]:
    try:
        yield
    except Mistake as mistake:
        place = f"{path}, line {mistake.line or _line_of(text, mistake.keys)}"
        if len(mistake.keys) > 1 and mistake.keys[0] == "rules":
            place += f", rule {int(mistake.keys[1]) + 1}"
        raise DacError(f"{place}: {mistake}") from None


def _line_of(text: str, keys: Keys) -> int:
    """The line on which the value under `keys` starts in valid JSON, or the nearest one that encloses it."""
    start = len(text) - len(text.lstrip())
    for key in keys:
        if (inner := next((at for name, at in _members(text, start) if name == key), None)) is None:
            break
        start = inner
    return text.count("\n", 0, start) + 1


def _members(text: str, start: int) -> Iterator[tuple[str | int, int]]:
    """Their keys or positions, and where their values start."""
    decode, end = json.JSONDecoder().raw_decode, start + 1
    for name in itertools.count() if text[start] in "[{" else ():
        if not (token := _TOKEN.search(text, end)) or token[0] in "]}":
            return
        if text[start] == "{":
            name, end = decode(text, token.start())
        at = next(_TOKEN.finditer(text, end)).start()
        yield name, at
        end = decode(text, at)[1]
