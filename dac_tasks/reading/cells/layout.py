"""How one file is written, and which of its columns is which."""

import dataclasses
from dataclasses import dataclass

from dac_tasks.description import ORDERING, Description, Kind
from dac_tasks.errors import DacError
from dac_tasks.reading.cells.containers import COLUMNAR
from dac_tasks.reading.cells.criteo import COUNTS, FEATURES, LABEL, criteo_names
from dac_tasks.reading.cells.sample import FileSample, later_encoding, take_sample
from dac_tasks.reading.cells.text.dialect import TextDialect
from dac_tasks.reading.finding.folders import folder_values
from dac_tasks.reading.names import (
    is_id_name,
    is_key_name,
    listing,
    positional_names,
    under_known_names,
    usable_names,
)
from dac_tasks.reading.typed.numerals import decimal_mark
from dac_tasks.settings import Settings
from dac_tasks.storage import Location


@dataclass(frozen=True)
class Layout:
    container: str  # plain, gzip, bz2, zstd, parquet or orc
    names: tuple[str, ...]  # the file's columns, under the description's names
    id_columns: tuple[str, ...]
    header: bool
    encoding: str
    dialect: TextDialect
    decimal: str  # "." or ",", or "" if either is believable
    title_lines: int
    header_text: str
    units_line: int  # see `FileSample`
    trailing_separators: bool  # rows end with a separator that the header lacks
    folders: dict[str, str]  # the columns that only the file's path holds, and their values
    filled_width: int  # see `Sample.filled_width`
    date_order: str | None  # if the user gave it

    @property
    def all_names(self) -> tuple[str, ...]:
        return *self.names, *self.folders


def detect_layout(path: Location, settings: Settings, description: Description | None = None) -> Layout:
    return layout_of(take_sample(path, settings, description), settings, description)


def layout_of(sample: FileSample, settings: Settings, description: Description | None) -> Layout:
    if not sample.rows and sample.header is None and description is not None:
        sample = dataclasses.replace(sample, width=len(description.fields))  # an empty part fits any day
    wanted = description is None or description.dataset == "criteo"
    names = criteo_names(sample, expected=description is not None) if wanted else None
    dialect, encoding = sample.dialect, sample.encoding
    is_criteo = names is not None
    if names is not None:
        others = [name for name in names if name not in (LABEL, *FEATURES)]
        ids = [name for name in others if name == names[0] or is_id_name(name)]
        numbers = [column for name, column in zip(names, sample.columns, strict=False) if name in COUNTS]
        # Where nothing is quoted, a stray quote must spoil one row and not swallow the next ones.
        dialect = dataclasses.replace(dialect, quoted=sample.has_quoted_fields)
    else:
        names = table_names(sample, description)
        ids = [name for place, name in enumerate(names) if _identifies(sample, place, name, description)]
        numbers = sample.columns
        encoding = later_encoding(sample)
    decimal = (
        "." if sample.container in COLUMNAR else {"point": ".", "comma": ","}.get(settings.decimal or "")
    )
    folders = _folders(sample.path, names, description)
    if description:
        ids += [name for name in description.named("key", "group") if name in (*names, *folders)]
    return Layout(
        container=sample.container,
        names=tuple(names),
        id_columns=tuple(dict.fromkeys(ids)),
        header=sample.header is not None,
        encoding=encoding,
        dialect=dialect,
        decimal=decimal or decimal_mark(numbers, dialect.separator, counts=is_criteo),
        title_lines=sample.title_lines,
        header_text=sample.header_text,
        units_line=sample.units_line,
        trailing_separators=sum(len(row) > len(names) for row in sample.rows) > len(sample.rows) / 2,
        folders=folders,
        filled_width=sample.filled_width,
        date_order=settings.date_order,
    )


def _folders(path: Location, names: list[str], description: Description | None) -> dict[str, str]:
    values = folder_values(path)
    known = under_known_names(usable_names(list(values)), description.fields if description else ())
    return {name: value for name, value in zip(known, values.values(), strict=True) if name not in names}


def _identifies(sample: FileSample, place: int, name: str, description: Description | None) -> bool:
    kind = description.fields.get(name) if description else None
    if kind not in (None, "ignored"):
        return kind in ("key", "group")
    if is_id_column(sample, place):
        return True
    if description is None or description.version == 1 or kind or not is_key_name(name):
        return False
    return len(set(sample.columns[place])) == len(sample.columns[place])


def is_id_column(sample: FileSample, place: int) -> bool:
    """Whether the header calls it an id. In front it may be a key, or unnamed as pandas' index is."""
    if sample.header is None:
        return False
    name = sample.header[place]
    return is_id_name(name) or (place == 0 and (not name or is_key_name(name)))


def table_names(sample: FileSample, description: Description | None = None) -> list[str]:
    if sample.header is None:
        return _names_by_position(sample, description) if description else positional_names(sample.width)
    names = usable_names(sample.header)
    if description is None:
        return names
    names = under_known_names(names, description.fields)
    unnamed = list(description.fields) == positional_names(len(description.fields))
    if unnamed and not any(name in description.fields for name in sample.header):
        return _names_by_position(sample, description)
    return names


def _names_by_position(sample: FileSample, description: Description) -> list[str]:
    """The training file's columns, without its label or unused ones if that is what makes the count fit."""
    unused: tuple[Kind, ...] = ("ignored", "key", "text", "weight", "group", *ORDERING)
    in_path = folder_values(sample.path)
    orders = [
        [name for name, kind in description.fields.items() if kind not in left and name not in in_path]
        for count in range(len(unused) + 1)
        for left in (unused[:count], ("label", *unused[:count]))
    ]
    written = max((place + 1 for place, column in enumerate(sample.columns) if any(column)), default=0)
    for width in (sample.width, written):
        for order in orders:
            if len(order) == width:
                return order
    raise DacError(
        f"{sample.path} has {sample.width} columns and no header with the expected names, but "
        f"{len(orders[0])} are expected, or {len(orders[1])} without the label: {listing(orders[0])}. "
        "Add a header, or check --separator."
    )
