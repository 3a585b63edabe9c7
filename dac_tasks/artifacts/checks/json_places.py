"""Parses JSON that a person has edited, and finds the line of a mistake."""

import json
import re
from collections import Counter
from typing import Any

Keys = tuple[str | int, ...]

_BETWEEN = re.compile(r"[\s,:]*")


class Mistake(Exception):
    """`keys` lead from the top of the document to the faulty value."""

    def __init__(self, message: str, *keys: str | int, line: int | None = None) -> None:
        super().__init__(message)
        self.keys: Keys = keys
        self.line = line


class Repeating(dict):
    """An object that has a key twice, of which JSON would silently keep the last."""

    repeated: str


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        found = Repeating(found)
        found.repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
    return found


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


def line_of(text: str, keys: Keys) -> int:
    """The line on which the value under `keys` starts in valid JSON, or the nearest one that encloses it."""
    start = _skip(text, 0)
    for key in keys:
        if (inner := _member(text, start, key)) is None:
            break
        start = inner
    return text.count("\n", 0, start) + 1


def _skip(text: str, at: int) -> int:
    between = _BETWEEN.match(text, at)
    return between.end() if between else at


def _member(text: str, start: int, key: str | int) -> int | None:
    if text[start] not in "[{":
        return None
    decoder = json.JSONDecoder()
    at, position = _skip(text, start + 1), 0
    while text[at] not in "]}":
        name: str | int = position
        if text[start] == "{":
            name, end = decoder.raw_decode(text, at)
            at = _skip(text, end)
        if name == key:
            return at
        at, position = _skip(text, decoder.raw_decode(text, at)[1]), position + 1
    return None
