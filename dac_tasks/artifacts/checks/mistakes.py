"""Puts what pydantic finds into words for someone who is editing the file."""

import difflib
import json
import re
from collections.abc import Collection
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from dac_tasks.artifacts.checks.json_places import Mistake, Repeated
from dac_tasks.reading.names import listing

_WANTED = {  # by pydantic's name for the error
    **dict.fromkeys(("dict_type", "model_type"), "an object in braces"),
    **dict.fromkeys(("list_type", "tuple_type"), "a list in square brackets"),
    "string_type": "text in double quotes",
    "float_type": "a number, without quotes",
}
_CHOICES = {"fields": "kind of column", "monotone": "direction"}

Checked = TypeVar("Checked", bound=BaseModel)


def checked(schema: type[Checked], stored: Any, context: Any = None) -> Checked:
    """Raises the first mistake. A misspelt key goes first, as it explains the one that is then missing."""
    try:
        return schema.model_validate(stored, context=context)
    except ValidationError as errors:
        error = min(errors.errors(), key=lambda one: one["type"] != "extra_forbidden")
    kind, keys, value, facts = error["type"], error["loc"], error["input"], error.get("ctx", {})
    names = [key for key in keys if isinstance(key, str)]
    if isinstance(cause := facts.get("error"), Mistake):
        raise Mistake(str(cause), *keys, *cause.keys)
    if isinstance(value, Repeated):
        raise Mistake(f"an object has the key {shown(value.key)} twice. Remove one.", *keys)
    if kind == "missing":
        raise Mistake(f"this needs {shown(keys[-1])}. Add it.", *keys)
    if kind == "extra_forbidden":
        part: Any = schema
        for name in names[:-1]:
            if name in part.model_fields:  # and not a column's
                part = part.model_fields[name].annotation
                part = (get_args(part) or [part])[-1]
        one_of(keys[-1], "key", part.model_fields.keys() - {"schema_file"}, *keys)
    if kind == "literal_error":
        what = next((_CHOICES[name] for name in names if name in _CHOICES), names[-1])
        one_of(value, what, re.findall("'(.*?)'", facts["expected"]), *keys)
    wanted = "from 0 to 1" if round(facts.get("le", 0)) == 1 else error["msg"].partition(" should be ")[2]
    where = f"{'a value in ' * isinstance(keys[-1], int)}{shown(names[-1])}" if names else "the file"
    raise Mistake(
        f"{where} is {shown(value)}, but it must be {_WANTED.get(kind, wanted or 'mended')}.", *keys
    )


def one_of(value: Any, what: str, known: Collection[str], *keys: str | int) -> str:
    if isinstance(value, str) and value in known:
        return value
    spellings = {name.lower(): name for name in known}
    near = difflib.get_close_matches(str(value).lower(), spellings, n=1)
    is_sign = not str(value).strip("<>=!")  # one that looks like it means something else
    guess = f" Did you mean {shown(spellings[near[0]])}?" if near and not is_sign else ""
    choices = listing(sorted(map(shown, known)), 50)
    raise Mistake(f"{shown(value)} is an unknown {what}.{guess} Use one of {choices}.", *keys)


def shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=lambda _: "...")
    return text if len(text) <= 60 else text[:57] + "..."
