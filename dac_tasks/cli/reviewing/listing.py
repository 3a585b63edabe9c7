"""What `dac effects` and `dac diff` share: which effects are listed, and how points are written."""

import argparse
from collections.abc import Callable, Sequence

from dac_tasks.errors import DacError
from dac_tasks.rules.conditions.kinds import LISTED_VALUES
from dac_tasks.rules.model import Model
from dac_tasks.rules.review.importance import remark

EFFECTS, LINES = 20, 12  # caps on a table for people


def add_listing(parser: argparse.ArgumentParser) -> argparse._MutuallyExclusiveGroup:
    """Returns the group of the output's forms."""
    # With nargs="?", argparse would refuse a COLUMN that follows a flag.
    parser.add_argument("column", metavar="[COLUMN]", help="Only the effects that test it.").required = False
    parser.add_argument(
        "--top",
        type=int,
        metavar="N",
        help=f"The first N effects; 0 is all, whole. Default: {EFFECTS} in a table.",
    )
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="Print one JSON object.")
    return form


def limit(arguments: argparse.Namespace, is_for_programs: bool) -> int | None:
    if arguments.top is None:
        return None if is_for_programs else EFFECTS
    if arguments.top < 0:
        raise DacError(f"--top is {arguments.top}, but it must be a count of effects, or 0 for all.")
    return arguments.top or None


def listed_values(arguments: argparse.Namespace) -> int | None:
    """How many of a set's values a table names."""
    return None if arguments.top == 0 else LISTED_VALUES


def effects_on(
    arguments: argparse.Namespace, models: Sequence[Model], source: object
) -> Callable[[Sequence[str]], bool]:
    """Whether an effect's columns hold COLUMN, or a part of it."""
    from dac_tasks.reading.names import find_columns

    fields = {name: model.description.field_of(name) for model in models for name in model.description.kinds}
    try:
        wanted = set(find_columns(arguments.column, "column", list(fields), source))
    except DacError as error:
        raise DacError(str(error).replace("--column", "COLUMN", 1)) from None
    return lambda columns: wanted <= {*columns, *map(fields.__getitem__, columns)}


def points_text(model: Model, points: float) -> str:
    return f"{points:+z.0f}" if model.scale else f"{points:+z.4f}"


def with_remark(when: str, pinned: bool | str, note: str | None) -> str:
    return f"{when}  [{said}]" if (said := remark(pinned, note)) else when


def total_name(model: Model, label: str) -> str:
    if model.scale:
        return f"points that fall as {label} grows likelier"
    return f"the {'total' if len(model.classes) > 2 else 'log-odds'} of {label}"
