"""Column names: making them usable, and finding the columns that a setting or a model names."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

from dac_tasks.description import RESERVED_PREFIX
from dac_tasks.errors import DacError
from dac_tasks.reading.limits import MAX_COLUMNS
from dac_tasks.reading.typed.values import TRIMMED_CHARACTERS

CLEAR_LABEL_NAMES = ("label", "labels", "target", "click", "clicked", "isclick")
# Features have these names too, so they count only in the first or last column, or with two values.
LIKELY_LABEL_NAMES = ("class", "y", "outcome")
_ID_NAMES = re.compile(r"id|index|idx|rowid|rownames?|rownumber|unnamed:0(\.\d)?|indexlevel0")
_KEY_ENDING = re.compile(r"([\s_.-](?i:id)|[a-z]I[dD])\s*$")


def loose(name: str) -> str:
    """A name without what people and tools change in passing: letter case, spaces and underscores."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold()) or name


def is_id_name(name: str) -> bool:
    return bool(_ID_NAMES.fullmatch(loose(name)))


def is_key_name(name: str) -> bool:
    """Like `customer_id` or `PassengerId`, and unlike `paid`."""
    return bool(_KEY_ENDING.search(name))


def words_of(name: str) -> list[str]:
    """`annualSalary_2` has annual, salary and 2."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def positional_names(count: int) -> list[str]:
    return [f"col{place}" for place in range(count)]


def check_width(source: object, count: int) -> None:
    if count > MAX_COLUMNS:
        raise DacError(
            f"{source} has {count:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Check its separator and line ends, or leave columns out."
        )


def usable_names(written: Sequence[str]) -> list[str]:
    """A blank becomes colN, a repeat gains _2, and the reserved prefix loses its first underscore."""
    trimmed = [name.strip(TRIMMED_CHARACTERS + "\ufeff") for name in written]
    originals = set(trimmed)
    names: dict[str, None] = {}
    for place, given in enumerate(trimmed):
        stem = given[1:] if f"{given}_".lower().startswith(RESERVED_PREFIX) else given or f"col{place}"
        name, copy = stem, 1
        while name in names or (name != given and name in originals):
            copy += 1
            name = f"{stem}_{copy}"
        names[name] = None
    return list(names)


def under_known_names(names: Sequence[str], known: Iterable[str]) -> list[str]:
    """`names`, with each that differs only loosely from one absent known name replaced by it."""
    known, present = set(known), set(names)
    absent: dict[str, list[str]] = {}
    for name in known - present:
        absent.setdefault(loose(name), []).append(name)
    renamed = list(names)
    for place, name in enumerate(names):
        if name not in known and len(absent.get(loose(name), ())) == 1:
            renamed[place] = absent.pop(loose(name))[0]
    return renamed


def listing(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(name if len(name) <= 60 else name[:57] + "..." for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def find_columns(
    given: str | None,
    setting: str,
    names: Sequence[str],
    source: object,
    aliases: Sequence[str] = (),
    width: int | None = None,
) -> list[str]:
    """
    The columns that a setting lists. A name goes before a position; `aliases` are second names.
    Negative positions count back from `width`, which leaves out what a separator at the line's end makes.
    """
    if given is None:
        return []
    spellings = dict(zip(aliases, names, strict=False)) | {name: name for name in names}
    tokens, found = given.split(","), []
    while tokens:
        # A name may itself hold commas, so the longest run of tokens that is a name goes first.
        runs = range(min(len(tokens), 20), 0, -1)
        count = next((n for n in runs if ",".join(tokens[:n]).strip() in spellings), 1)
        word, tokens = ",".join(tokens[:count]).strip(), tokens[count:]
        spelling = word if word in spellings else under_known_names([word], spellings)[0]
        if (
            re.fullmatch(r"-?[0-9]{1,9}", word)
            and word not in spellings
            and -len(names) <= int(word) < len(names)
        ):
            found.append(names[int(word) + (width or 0) * (int(word) < 0)])
        elif spelling in spellings:
            found.append(spellings[spelling])
        elif word:
            near = difflib.get_close_matches(word, names, n=1)
            raise DacError(
                f"--{setting} names {word!r}, but {source} has no such column. "
                + (f"Did you mean {near[0]}? " if near else "")
                + f"Its columns, at positions 0 to {len(names) - 1}, are {listing(names, 50)}."
            )
    return found
