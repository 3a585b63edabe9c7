"""Decides what a data set's fields mean, from the head of its first file, and says so for people."""

from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa

from dac_tasks.description import Description, Kind
from dac_tasks.errors import DacError
from dac_tasks.reading.cells import criteo
from dac_tasks.reading.cells.dialect import SEPARATOR_NAMES
from dac_tasks.reading.cells.layout import Layout, is_id_column, table_names
from dac_tasks.reading.cells.sample import Sample, take_sample
from dac_tasks.reading.guessing.kinds import declared_kinds, evident_label, kind_of_text
from dac_tasks.reading.names import find_columns, listing, positional_names
from dac_tasks.reading.typed.arrays import is_number_type, is_text_type
from dac_tasks.reading.typed.classes import check_class_count
from dac_tasks.settings import Settings


def describe(files: list[Path], settings: Settings) -> Description:
    sample = _first_sample(files, settings)
    names = criteo.criteo_names(sample)
    description = _describe_criteo(sample, names, settings) if names else None
    description = description or _describe_table(sample, settings)
    if not description.features:
        raise DacError(f"{sample.path} has no column to learn from beside the label. Check --ignore.")
    return description


def _first_sample(files: list[Path], settings: Settings) -> Sample:
    for path in files:
        sample = take_sample(path, settings)
        if any(map(any, sample.rows)):
            return sample
    state = "has a header but no rows" if files and sample.header else "is empty: it holds no rows"
    raise DacError(f"{files[-1] if files else 'The input'} {state}. Check that it was written completely.")


def _given_label(settings: Settings, names: list[str], source: Path, aliases: list[str]) -> str | None:
    found = find_columns(settings.label, "label", names, source, aliases)
    if len(found) > 1:
        raise DacError(f"--label names {len(found)} columns of {source}: {listing(found)}. Name one.")
    return found[0] if found else None


def _describe_criteo(sample: Sample, names: list[str], settings: Settings) -> Description | None:
    """None if the user wants some other column predicted, which makes the file a table like any other."""
    aliases = sample.header or positional_names(len(names))
    label = _given_label(settings, names, sample.path, aliases)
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
    fields |= declared_kinds(settings, names, sample.path, aliases)
    fields[criteo.LABEL] = "label"
    return Description("criteo", fields)


def _describe_table(sample: Sample, settings: Settings) -> Description:
    if sample.width < 2:
        raise DacError(
            f"{sample.path} has only one column, and training needs a label and a feature. "
            "If it has more, name the character between them with --separator."
        )
    names = table_names(sample)
    aliases = positional_names(len(names))
    typed = not all(map(is_text_type, sample.types))
    fields = {name: _kind(sample, place, typed) for place, name in enumerate(names)}
    fields |= declared_kinds(settings, names, sample.path, aliases)
    columns = dict(zip(names, sample.columns, strict=True))
    label = _given_label(settings, names, sample.path, aliases) or evident_label(
        {name: values for name, values in columns.items() if fields[name] != "ignored"}, sample.path
    )
    check_class_count(len(set(columns[label])), len(columns[label]), f"{sample.path} (column {label})")
    fields[label] = "label"
    return Description("table", fields)


def _kind(sample: Sample, place: int, typed: bool) -> Kind:
    values = [text for text in sample.columns[place] if text]
    unnamed = sample.header is None or not sample.header[place]
    at_edge = sample.header is not None or place in (0, sample.width - 1)
    if unnamed and at_edge and not values:  # a separator at the end of each line, or a margin
        return "ignored"
    if is_id_column(sample, place) and len(set(values)) == len(values):
        return "ignored"
    if not typed:
        return kind_of_text(values)
    stored = sample.types[place]
    return "ignored" if pa.types.is_nested(stored) else "numeric" if is_number_type(stored) else "categorical"


def summarise(description: Description, layout: Layout) -> list[str]:
    form = ["Criteo click log" if description.dataset == "criteo" else "table"]
    if layout.container != "plain":
        form.append({"bz2": "bzip2", "parquet": "Parquet"}.get(layout.container, layout.container))
    if layout.container != "parquet":
        separator = layout.dialect.separator
        form += [
            f"separator {SEPARATOR_NAMES.get(separator, repr(separator))}",
            "header" if layout.header else "no header",
            f"encoding {layout.encoding}",
        ]
        if layout.decimal == "," or (layout.decimal and separator == ";"):
            form.append("decimal comma" if layout.decimal == "," else "decimal point")
        if layout.title_lines:
            form.append(f"{layout.title_lines} line{'s' * (layout.title_lines > 1)} skipped at the top")
    lines = [f"Format: {', '.join(form)}", f"Label: {description.label}"]
    kinds: tuple[Kind, ...] = ("categorical", "numeric", "ignored")
    for kind in kinds:
        if names := description.named(kind):
            lines.append(f"{kind.capitalize()} ({len(names):,}): {listing(names, 100)}")
    if extra := [name for name in layout.names if name not in description.fields]:
        lines.append(f"Not used ({len(extra):,}): {listing(extra, 100)}")
    return lines


def code_page_warnings(layouts: Mapping[str, Layout], settings: Settings) -> list[str]:
    """Names the files whose code page was guessed: a wrong one changes values and breaks no row."""
    files: dict[str, list[str]] = {}
    for name, layout in layouts.items():
        if settings.encoding is None and not layout.encoding.startswith("utf"):
            files.setdefault(layout.encoding, []).append(name)
    return [
        f"{first}{f' and {len(others):,} more' if others else ''}: not UTF-8, so read as {encoding}, "
        "which is a guess. If that is wrong, set --encoding."
        for encoding, (first, *others) in files.items()
    ]
