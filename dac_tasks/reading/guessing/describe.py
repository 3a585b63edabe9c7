"""Decides what a data set's fields mean, from its files or from a frame."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pyarrow as pa

from dac_tasks.description import GROUP, ORDERING, ROLES, WEIGHT, Description, Kind
from dac_tasks.errors import DacError
from dac_tasks.reading.cells import criteo
from dac_tasks.reading.cells.layout import Layout, is_id_column, layout_of, table_names
from dac_tasks.reading.cells.sample import FileSample, take_sample
from dac_tasks.reading.finding.folders import folder_values
from dac_tasks.reading.guessing.inheriting import earlier_kinds, reading_settings, with_readings
from dac_tasks.reading.guessing.kinds import declared_kinds, evident_label
from dac_tasks.reading.guessing.meanings import with_meanings
from dac_tasks.reading.guessing.order import order_calendar
from dac_tasks.reading.guessing.survey import FileValues, spread, survey_files, survey_frame
from dac_tasks.reading.names import find_columns, listing, positional_names, under_known_names, usable_names
from dac_tasks.reading.typed.arrays import is_text_type
from dac_tasks.reading.typed.classes import check_class_count
from dac_tasks.reading.typed.values import missing_marks
from dac_tasks.settings import Settings
from dac_tasks.storage import Location, Named

_NO_LABELS = ("ignored", "key", *ROLES)


def describe(given: Sequence[Named], settings: Settings, earlier: Description | None = None) -> Description:
    """`earlier` is that of a model to start from."""
    files, settings = list(map(Location.of, given)), reading_settings(settings, earlier)
    sample = _first_sample(files, settings)
    names = criteo.criteo_names(sample)
    description = _describe_criteo(sample, names, settings, earlier) if names else None
    description = description or _describe_table(sample, files[files.index(sample.path) :], settings, earlier)
    if not description.features:
        raise DacError(f"{sample.path} has no column to learn from beside the label. Check --ignore.")
    return description


def describe_frame(
    columns: Mapping[str, pa.Array],
    roles: Mapping[str, pa.Array],
    label_name: str,
    labels: pa.Array,
    settings: Settings,
    earlier: Description | None = None,
) -> Description:
    """`roles` has the GROUP and the WEIGHT that were given beside the frame. They become no fields."""
    label = usable_names([*columns, label_name or (earlier.label if earlier else "label")])[-1]
    settings = reading_settings(settings, earlier)
    role_kinds: dict[str, Kind] = {GROUP: "group", WEIGHT: "weight"}
    settled = declared_kinds(settings, list(columns), "X") | {name: role_kinds[name] for name in roles}
    # Beside a frame, the label, the groups and the weights are never among the columns.
    beside: dict[str, Kind] = {label: "label", **role_kinds}
    inherited = earlier_kinds(earlier, columns, settled | beside)
    settled |= inherited
    surveyed = {**columns, label: labels, **roles}
    blank = Description("table", dict.fromkeys(surveyed, "categorical"), missing_marks(settings.missing))
    found = with_meanings(blank, survey_frame(surveyed, blank.missing), settled | {label: "label"}, settings)
    if not found.features:
        raise DacError("X has no column to learn from. Give it at least one that `ignore` does not name.")
    found = with_readings(found, earlier, inherited, settings)
    return replace(found, fields={name: kind for name, kind in found.fields.items() if name not in roles})


def _first_sample(files: list[Location], settings: Settings) -> FileSample:
    for path in files:
        sample = take_sample(path, settings)
        if any(map(any, sample.rows)):
            return sample
    state = "has a header but no rows" if files and sample.header else "is empty: it holds no rows"
    raise DacError(f"{files[-1] if files else 'The input'} {state}. Check that it was written completely.")


def _given_label(settings: Settings, names: list[str], sample: FileSample, aliases: list[str]) -> str | None:
    found = find_columns(settings.label, "label", names, sample.path, aliases, _width(sample, names))
    if len(found) > 1:
        raise DacError(f"--label names {len(found)} columns of {sample.path}: {listing(found)}. Name one.")
    return found[0] if found else None


def _earlier_label(earlier: Description | None, names: list[str]) -> str | None:
    return earlier.label if earlier and earlier.label in names else None


def _width(sample: FileSample, names: list[str]) -> int | None:
    """Where negative positions start. Criteo's last columns have names even if they are empty."""
    return None if names[-1] in criteo.FEATURES else min(sample.filled_width, len(names))


def _describe_criteo(
    sample: FileSample, names: list[str], settings: Settings, earlier: Description | None
) -> Description | None:
    """None if the user wants some other column predicted, which makes the file a table like any other."""
    aliases = sample.header or positional_names(len(names))
    label = _given_label(settings, names, sample, aliases) or _earlier_label(earlier, names)
    if criteo.LABEL not in names and (label is None or label in criteo.FEATURES):
        raise DacError(
            f"{sample.path} holds Criteo's 39 features but no label column, like Kaggle's test.txt. "
            "It can be scored, but training needs a file with labels."
        )
    if label not in (None, criteo.LABEL):
        return None
    fields: dict[str, Kind] = dict.fromkeys(names, "ignored")
    for name in criteo.FEATURES:
        fields[name] = "numeric" if name in criteo.COUNTS else "categorical"
    declared = declared_kinds(settings, names, sample.path, aliases, _width(sample, names))
    declared |= earlier_kinds(earlier, names, declared | {criteo.LABEL: "label"})
    fields |= declared | {criteo.LABEL: "label"}
    marks, date_orders = missing_marks(settings.missing), {}
    for name, values in zip(names, sample.columns, strict=False):
        if fields[name] in ORDERING:
            column = survey_frame({name: pa.array(values, pa.string())}, marks, is_typed=False).columns[name]
            if calendar := order_calendar(column, fields[name] == "ordering date", settings):
                fields[name] = "ordering date"
                date_orders = {name: calendar.order} if calendar.order else {}
    zone = (settings.timezone or "UTC") if {"date", "ordering date"} & {*fields.values()} else None
    return Description("criteo", fields, marks, zone, date_orders)


def _describe_table(
    first: FileSample, files: list[Location], settings: Settings, earlier: Description | None
) -> Description:
    own, in_folders = (
        under_known_names(table_names(first), earlier.fields if earlier else ()),
        _folder_columns(files),
    )
    in_folders = {name: values for name, values in in_folders.items() if name not in own}
    if first.width + len(in_folders) < 2:
        raise DacError(
            f"{first.path} has only one column, and training needs a label and a feature. "
            "If it has more, name the character between them with --separator."
        )
    blank = Description(
        "table", dict.fromkeys([*own, *in_folders], "categorical"), missing_marks(settings.missing)
    )
    samples, layouts = _spread_layouts(first, files, settings, blank)
    late = _late_columns(samples, layouts, blank)
    names = [*own, *late, *in_folders]

    aliases = positional_names(len(own))
    declared = declared_kinds(settings, names, first.path, aliases, _width(first, own))
    label = _given_label(settings, names, first, aliases) or _earlier_label(earlier, names)
    inherited = earlier_kinds(earlier, names, declared | ({label: "label"} if label else {}))
    settled = _evident_kinds(first, own) | _of_day_column(settings, first, own) | inherited | declared
    columns = dict(zip(own, first.columns, strict=True)) | in_folders
    candidates = {name: values for name, values in columns.items() if settled.get(name) not in _NO_LABELS}
    label = label or evident_label(candidates, first.path)
    if settled.get(label) in ROLES:
        raise DacError(
            f"The column {label} of {first.path} is both the label and the {settled[label]}. Name two."
        )
    values = columns.get(label, [])
    check_class_count(len(set(values)), len(values), f"{first.path} (column {label})")
    settled[label] = "label"

    fields: dict[str, Kind] = {
        name: "ignored" if settled.get(name) == "ignored" else "categorical" for name in names
    }
    patchy = [name for name in in_folders if not all(name in layout.folders for layout in layouts.values())]
    optional = tuple(name for name in (*late, *patchy) if settled.get(name) not in ("label", *ROLES))
    blank = replace(blank, fields=fields, optional=optional)
    typed = {path: not all(map(is_text_type, sample.types)) for path, sample in samples.items()}
    survey = survey_files(layouts, typed, blank)
    for name in in_folders.keys() & survey.columns.keys():  # each file has one value, and the paths have all
        survey.columns[name].heads.clear()
        survey.columns[name].add_head(FileValues(pa.array(in_folders[name]), is_typed=False))
    return with_readings(with_meanings(blank, survey, settled, settings), earlier, inherited, settings)


def _of_day_column(settings: Settings, sample: FileSample, names: list[str]) -> dict[str, Kind]:
    """A date is no feature, like a day's folder. A time still tells the hour."""
    types = dict(zip(names, sample.types, strict=False))
    named = under_known_names([settings.day_column], types) if settings.day_column else []
    return {name: "ignored" for name in named if name in types and not pa.types.is_timestamp(types[name])}


def _folder_columns(files: Sequence[Location]) -> dict[str, list[str]]:
    """Each file's value, of the columns in which files differ. A folder above them all says nothing."""
    by_file = [folder_values(file, days=False) for file in files]
    names = list(dict.fromkeys(name for values in by_file for name in values))
    columns = ([values.get(name, "") for values in by_file] for name in names)
    return {
        name: values
        for name, values in zip(usable_names(names), columns, strict=True)
        if len(set(values)) > 1
    }


def _spread_layouts(
    first: FileSample, files: list[Location], settings: Settings, blank: Description
) -> tuple[dict[Location, FileSample], dict[Location, Layout]]:
    samples, layouts = {}, {}
    for path in spread(files):
        with contextlib.suppress(DacError):  # reading it in earnest will say why
            sample = first if path == first.path else take_sample(path, settings, blank)
            if sample.rows:
                layouts[path], samples[path] = layout_of(sample, settings, blank), sample
    return samples, layouts


def _late_columns(
    samples: Mapping[Location, FileSample], layouts: Mapping[Location, Layout], blank: Description
) -> list[str]:
    """Those that later files name and the first does not."""
    late: list[str] = []
    for path, sample in samples.items():
        unusable = _evident_kinds(sample, layouts[path].names)
        named = zip(layouts[path].names, sample.header or (), strict=False)
        new = [name for name, written in named if written and name not in (*blank.fields, *unusable)]
        late += [name for name in under_known_names(new, late) if name not in late]
    return late


def _evident_kinds(sample: FileSample, names: Sequence[str]) -> dict[str, Kind]:
    """Of the columns that one file's head shows to be no features."""
    kinds: dict[str, Kind] = {}
    for place, name in enumerate(names):
        values = [text for text in sample.columns[place] if text]
        unnamed = sample.header is None or not sample.header[place]
        at_edge = sample.header is not None or place in (0, sample.width - 1)
        is_margin = unnamed and at_edge and not values  # as a separator at the end of each line makes
        if is_margin or (sample.types and pa.types.is_nested(sample.types[place]) and not values):
            kinds[name] = "ignored"
        elif is_id_column(sample, place) and values and len(set(values)) == len(values):
            kinds[name] = "key"
    return kinds
