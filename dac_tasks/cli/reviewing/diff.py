"""`dac diff`."""

from __future__ import annotations

import argparse
import json
from typing import TYPE_CHECKING, Any

from dac_tasks.cli.model_arguments import add_scale, chosen_model
from dac_tasks.cli.options import Commands, add_command, location
from dac_tasks.cli.output import aligned, counted, note, printable, write
from dac_tasks.cli.reviewing.listing import (
    LINES,
    add_listing,
    effects_on,
    limit,
    listed_values,
    points_text,
    total_name,
)
from dac_tasks.errors import DacError
from dac_tasks.rules.model import Model

if TYPE_CHECKING:
    from dac_tasks.rules.review.differences import Difference


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "diff",
        diff,
        "Compare two scorecards by effect, the largest change first.",
        "dac diff churn.json retrained.json",
    )
    parser.add_argument(
        "before", type=location, metavar="A", help="The earlier model: a file, or an output folder."
    )
    parser.add_argument("after", type=location, metavar="B", help="The retrained or edited one.")
    add_listing(parser)
    add_scale(parser)


def diff(arguments: argparse.Namespace) -> None:
    from dac_tasks.rules.review.differences import differences, other_changes, typical_totals
    from dac_tasks.rules.review.effects import bases, effects_of

    before, after = models = _comparable_models(arguments)
    effects, chosen = list(map(effects_of, models)), effects_on(arguments, [after, before], arguments.after)
    found = [one for one in differences(*effects) if chosen(one.change.columns)]
    shown, others = found[: limit(arguments, arguments.json)], other_changes(before, after)
    totals = {
        name: {label: {"before": old[label], "after": new[label]} for label in new}
        for name, (old, new) in (
            ("base", map(bases, models)),
            ("typical", map(typical_totals, models, effects)),
        )
    }
    if arguments.json:
        record = totals | {"other_changes": others, "effects": list(map(_record, shown))}
        write(json.dumps(record, ensure_ascii=False) + "\n")
        return
    if not found and not others and bases(before) == bases(after):
        write(
            "No effect on that column differs.\n" if arguments.column else "The two give the same scores.\n"
        )
        return
    for label in totals["base"]:
        base, typical = (
            " to ".join(points_text(after, x) for x in own[label].values()) for own in totals.values()
        )
        said = (
            f"In {total_name(after, label)}, the base goes from {base}, and the typical row from {typical}."
        )
        write(printable(said) + "\n")
    write("".join(printable(line) + "\n" for line in others))
    for difference in shown:
        write(_text(after, difference, None if arguments.top == 0 else LINES, listed_values(arguments)))
    note(f"\n{len(shown):,} of {counted(len(found), 'differing effect')}. --top 0 shows every line of all.")


def _comparable_models(arguments: argparse.Namespace) -> list[Model]:
    from dac_tasks.reading.names import listing
    from dac_tasks.rules.review.differences import are_comparable
    from dac_tasks.rules.review.effects import check_scorecard

    paths = arguments.before, arguments.after
    models = [chosen_model(arguments, path) for path in paths]
    for model, path in zip(models, paths, strict=True):
        check_scorecard(model, path, "effects to compare")
    if not are_comparable(*models):
        said = (
            f"{path} scores {one.positive} among {listing(one.classes)}"
            for one, path in zip(models, paths, strict=True)
        )
        raise DacError(f"{', and '.join(said)}. Compare models with the same classes and --positive.")
    return models


def _record(difference: Difference) -> dict[str, Any]:
    from dac_tasks.rules.conditions.spans import spans_record

    change = difference.change
    lines = [
        spans_record(one.spans) | {"before": one.before, "after": one.after, "change": one.points}
        for one in difference.by_value()
    ]
    head = {"columns": change.columns, "label": change.label, "status": difference.status}
    altered = [one.record() for one in difference.alterations]
    return head | {"mean_move": change.importance, "lines": lines, "altered": altered}


def _text(model: Model, difference: Difference, most: int | None, values: int | None) -> str:
    from dac_tasks.rules.conditions.spans import spans_listed

    change, lines = difference.change, difference.largest(most or len(difference.changes))
    facts = [
        difference.status,
        f"importance of the change {change.importance:.{1 if model.scale else 4}f}",
    ]
    facts += [f"class {change.label}"] * (len(model.classes) > 2)
    table = [
        (
            *(points_text(model, x) for x in (one.before, one.after, one.points)),
            f"{one.share:.1%}",
            spans_listed(one.spans, values),
        )
        for one in lines
    ]
    if left := len(difference.changes) - len(lines):
        table.append(("", "", "", "", f"{left:,} smaller"))
    title = printable(f"{change.name} ({', '.join(facts)})")
    altered = "".join(
        printable(f"  Altered: {spans_listed(one.after, values)} ({one.text(values)})") + "\n"
        for one in difference.alterations[:most]
    )
    return f"\n{title}\n{altered}" + aligned([("before", "after", "change", "rows", "when"), *table], "  ")
