"""What was detected, for people. Each guess comes with the setting that overrides it."""

from collections.abc import Mapping

from dac_tasks.description import DATE_PARTS, ROLES, Description, Guess, Kind
from dac_tasks.reading.cells.containers import COLUMNAR
from dac_tasks.reading.cells.layout import Layout
from dac_tasks.reading.cells.text.dialect import SEPARATOR_NAMES
from dac_tasks.reading.names import listing
from dac_tasks.settings import Settings

CODE_PAGE_WARNING = ": not UTF-8, so read as "
_KEEP = "To learn from one, name it in --categorical"
_LEFT_OUT: dict[Kind, tuple[str, str]] = {
    "key": ("Keys, left out and returned with the scores", f"{_KEEP} or --numeric."),
    "text": ("Free text, left out", f"{_KEEP}."),
}
_DOUBTS: dict[Guess, tuple[str, str]] = {
    "two-way dates": (
        "Dates that can be read two ways, left as categories",
        "To learn their weekday and month, give --date-order dmy or mdy.",
    ),
    "serial dates": (
        "Numbers that may be a spreadsheet's serial dates, left as numbers",
        "To learn their weekday and month, name the column in --dates.",
    ),
    "partly dates": (
        "Dates among other values, left as categories",
        "To learn their weekday and month, list those values in --missing, or name the column in --dates.",
    ),
}
_ORDERS = {"dmy": "Dates with the day first", "mdy": "Dates with the month first"}


def summarise(description: Description, layout: Layout) -> list[str]:
    form = ["Criteo click log" if description.dataset == "criteo" else "table"]
    if layout.container != "plain":
        form.append({"bz2": "bzip2", **COLUMNAR}.get(layout.container, layout.container))
    if layout.container not in COLUMNAR:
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
    lines = [f"Format: {', '.join(form)}", *column_lines(description)]
    in_folders = [name for name in layout.folders if name in description.fields]
    lines += _line("From the folders' names", in_folders, "To leave one out, name it in --ignore.")
    return lines + _line("Not used", [name for name in layout.names if name not in description.fields])


def column_lines(description: Description) -> list[str]:
    lines = [f"Label: {description.label}"]
    kinds: tuple[Kind, ...] = ("categorical", "numeric", "ignored", *ROLES)
    for kind in kinds:
        lines += _line(kind.capitalize(), [name for name, own in description.fields.items() if own == kind])
    lines += _line("Whole numbers read as codes", _guessed(description, "codes"), "Override with --numeric.")
    lines += _line("Durations", [f"{name} in {unit}" for name, unit in description.units.items()])
    lines += _line(
        f"Dates and times, on the clock of {description.timezone}",
        description.named(*DATE_PARTS),
        "Override with --timezone, --categorical or --numeric.",
    )
    for order, title in _ORDERS.items():
        names = [name for name, own in description.date_orders.items() if own == order]
        lines += _line(title, names, "Override with --date-order.")
    lines += _line("Absent from some files, so missing there", list(description.optional), "Or use --ignore.")
    if description.missing:
        lines.append(f"Missing: {listing(['an empty field', *description.missing[1:]], 100)}")
    return lines + cautions(description)


def cautions(description: Description) -> list[str]:
    """The lines that say what the model cannot learn from."""
    left_out = (_line(title, description.named(kind), remedy) for kind, (title, remedy) in _LEFT_OUT.items())
    doubts = (
        _line(title, _guessed(description, guess), remedy) for guess, (title, remedy) in _DOUBTS.items()
    )
    return [line for lines in (*left_out, *doubts) for line in lines]


def _guessed(description: Description, guess: Guess) -> list[str]:
    return [name for name, own in description.guesses.items() if own == guess]


def _line(title: str, names: list[str], remedy: str = "") -> list[str]:
    return [f"{title} ({len(names):,}): {listing(names, 100)}{'. ' * bool(remedy)}{remedy}"] if names else []


def layout_warnings(layouts: Mapping[str, Layout], settings: Settings) -> list[str]:
    """Names the files in which a wrong guess would change the rows, and break none."""
    files: dict[str, list[str]] = {}
    for name, layout in layouts.items():
        if settings.encoding is None and not layout.encoding.startswith("utf"):
            doubt = (
                f"{CODE_PAGE_WARNING}{layout.encoding}, which is a guess. If that is wrong, set --encoding."
            )
            files.setdefault(doubt, []).append(name)
        if layout.units_line:
            doubt = f": line {layout.units_line:,} holds units or dashes under the header, and is no row."
            files.setdefault(doubt, []).append(name)
    return [
        f"{first}{f' and {len(others):,} more' if others else ''}{doubt}"
        for doubt, (first, *others) in files.items()
    ]
