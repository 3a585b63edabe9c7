"""Which columns are numbers, which are categories, and which is the label."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import pyarrow.compute as pc

from dac_tasks.description import Kind
from dac_tasks.errors import DacError
from dac_tasks.reading.guessing.survey import SurveyedColumn
from dac_tasks.reading.names import CLEAR_LABEL_NAMES, LIKELY_LABEL_NAMES, find_columns, listing, loose
from dac_tasks.reading.typed.arrays import as_text, is_number_type
from dac_tasks.reading.typed.numerals import is_missing_number, is_number
from dac_tasks.reading.typed.values import TRIMMED_CHARACTERS, category
from dac_tasks.settings import Settings, flag

_CODE = re.compile(r"0[0-9]+|[0-9]{17,}|[0-9]+e[0-9]{3,}")
_FEW_CLASSES = 20
_COLUMN_SETTINGS: dict[str, Kind] = {
    "categorical": "categorical",
    "numeric": "numeric",
    "dates": "date",
    "ignore": "ignored",
    "group": "group",
    "weight": "weight",
}


def stored_kind(column: SurveyedColumn) -> Kind:
    """Numeric or categorical, by the type or the text of its first values."""
    if all(block.is_typed for block in column.heads):
        kinds = {is_number_type(block.values.type) for block in column.heads or column.blocks[:1]}
        if len(kinds) < 2:
            return "numeric" if kinds == {True} else "categorical"
    texts = (pc.utf8_trim(as_text(block.values), TRIMMED_CHARACTERS) for block in column.heads)
    return kind_of_text([text for part in texts for text in part.to_pylist()])


def kind_of_text(values: Sequence[str]) -> Kind:
    """Numeric if the values are numbers but for a few, which are then faults to report."""
    counts = {text: count for text, count in Counter(values).items() if not is_missing_number(text)}
    numbers = {text: count for text, count in counts.items() if is_number(text)}
    if not numbers or any(_CODE.fullmatch(text) for text in counts):
        return "categorical"
    # A few numbers beside a word, as in 2, 3, 4, 5more, are categories.
    least_share = 0.9 if len(numbers) > 20 else 0.99
    return "numeric" if sum(numbers.values()) >= least_share * sum(counts.values()) else "categorical"


def declared_kinds(
    settings: Settings,
    names: Sequence[str],
    source: object,
    aliases: Sequence[str] = (),
    width: int | None = None,
) -> dict[str, Kind]:
    """What the settings that list columns say. A column with a role is no feature, whatever else they say."""
    declared: dict[str, Kind] = {}
    for setting, kind in _COLUMN_SETTINGS.items():
        found = find_columns(getattr(settings, setting), setting, names, source, aliases, width)
        if kind in ("group", "weight") and len(found) > 1:
            raise DacError(f"--{setting} names {len(found)} columns of {source}: {listing(found)}. Name one.")
        for name in found:
            if kind in ("group", "weight") and declared.get(name) != "group":
                declared[name] = kind
            if declared.setdefault(name, kind) != kind:
                raise DacError(
                    f"The column {name} of {source} is declared both {declared[name]} and {kind}. "
                    f"Name it in only one of {listing(list(map(flag, _COLUMN_SETTINGS)))}."
                )
    found = find_columns(settings.order_by, "order-by", names, source, aliases, width)
    if len(found) > 1 or any(declared.get(name) in ("group", "weight") for name in found):
        raise DacError(
            f"--order-by is {settings.order_by!r}. Name one column of {source} that is no group or weight."
        )
    for name in found:
        declared[name] = "ordering date" if declared.get(name) == "date" else "ordering number"
    return declared


def evident_label(columns: Mapping[str, Sequence[str]], source: object) -> str:
    """The label by its name, or as the only column with few values; any other choice would be a bet."""
    classes = {name: {category(text) for text in set(values)} - {None} for name, values in columns.items()}
    names = list(columns)
    ends = {*names[:1], *names[-1:]}
    few = [name for name in names if 2 <= len(classes[name]) <= _FEW_CLASSES]
    clear = [name for name in names if loose(name) in CLEAR_LABEL_NAMES]
    likely = [
        name
        for name in names
        if loose(name) in LIKELY_LABEL_NAMES
        and len(classes[name]) <= (5 * _FEW_CLASSES if name in ends else 2)
    ]
    if len(named := clear or likely) == 1:
        return named[0]
    if not named and len(few) == 1 and few[0] in ends and len(classes[few[0]]) == 2:
        return few[0]
    candidates = named or sorted(few, key=lambda name: (name not in ends, len(classes[name])))
    shown = "".join(f"\n  {name} ({listing(sorted(map(str, classes[name])), 4)})" for name in candidates[:12])
    raise DacError(
        f"It is not evident which column of {source} is the label. Name it with --label. "
        + (f"The likeliest candidates:{shown}" if shown else f"The columns are {listing(names, 50)}.")
    )
