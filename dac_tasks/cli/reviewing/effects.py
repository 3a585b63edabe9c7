"""`dac effects`."""

from __future__ import annotations

import argparse
import json
from typing import TYPE_CHECKING, Any

from dac_tasks.cli.model_arguments import add_model, add_scale, chosen_model
from dac_tasks.cli.options import Commands, add_command
from dac_tasks.cli.output import aligned, counted, csv_text, note, printable, write
from dac_tasks.cli.reviewing.listing import (
    LINES,
    add_listing,
    effects_on,
    limit,
    listed_values,
    points_text,
    total_name,
)
from dac_tasks.rules.model import Model

if TYPE_CHECKING:
    from dac_tasks.rules.review.effects import Effect, Line


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "effects",
        effects,
        "Show what each column, pair and conjunction adds to the score, most important first.",
        "dac effects churn.json age",
    )
    add_model(parser, voting=False)
    form = add_listing(parser)
    form.add_argument("--csv", action="store_true", help="Print CSV.")
    form.add_argument(
        "--html", action="store_true", help="Print a page with curves, heat maps and all rules."
    )
    add_scale(parser)


def effects(arguments: argparse.Namespace) -> None:
    from dac_tasks.rules.conditions.kinds import when_listed
    from dac_tasks.rules.review.effects import UNSEEN, added_points, bases, check_scorecard, effects_of
    from dac_tasks.rules.review.importance import remarks

    model = chosen_model(arguments)
    check_scorecard(model, arguments.model, "effects")
    every = effects_of(model)
    chosen = effects_on(arguments, [model], arguments.model)
    found = [effect for effect in every if chosen(effect.columns)]
    found.sort(key=lambda effect: bool(arguments.column) and len(effect.columns) > 1)
    shown = found[: limit(arguments, arguments.json or arguments.csv or arguments.html)]
    if arguments.html:
        from dac_tasks.report.page import effects_page

        write(effects_page(model, arguments.model.name, every, shown))
    elif arguments.json:
        head = {
            "positive": model.positive,
            "scale": model.scale and model.scale._asdict(),
            "base": bases(model),
        }
        write(
            json.dumps(head | {"effects": [_record(model, one) for one in shown]}, ensure_ascii=False) + "\n"
        )
    elif arguments.csv:
        write(_csv(bases(model), shown))
    elif arguments.column and not found:
        write(printable(f"No rule tests {arguments.column}, so it does not move the score.") + "\n")
    else:
        whole, decided = sum(effect.importance for effect in every) or 1, remarks(model)
        for label, base in bases(model).items():
            write(
                printable(f"Every row starts at {points_text(model, base)}, in {total_name(model, label)}.")
                + "\n"
            )
        for effect in shown:
            write(
                _text(model, effect, whole, None if arguments.top == 0 else LINES, listed_values(arguments))
            )
            for rule, said in decided:
                if {one.column for one in rule.when} == {*effect.columns} and effect.label == added_points(
                    model, rule
                )[0]:
                    write(printable(f"  {when_listed(rule.when, listed_values(arguments))}  [{said}]") + "\n")
        if any(not effect.shares.is_numeric(name) for effect in shown for name in effect.columns):
            write(f"\n{UNSEEN}\n")
        note(
            f"\n{len(shown):,} of {counted(len(every), 'effect')}. --top 0 shows every line of all that fit."
        )
        if model.rules and not model.counts:
            note("The model has no counts of rows. Train it again to see rows and class rates.")


def _record(model: Model, effect: Effect) -> dict[str, Any]:
    def record(line: Line) -> dict[str, Any]:
        return line.record() | {"against_rate": effect.runs_against(line)}

    return {
        "columns": effect.columns,
        "label": effect.label,
        "importance": effect.importance,
        "mean": effect.mean,
        "monotone": {name: model.monotone[name] for name in effect.columns if name in model.monotone},
        "lines": list(map(record, effect.lines)),
        "groups": list(map(record, effect.groups)),
        "disjoint": effect.is_disjoint,
        "unseen": effect.groups[-2].points if effect.is_categorical else None,
    }


def _csv(bases: dict[str, float], shown: list[Effect]) -> str:
    from dac_tasks.rules.conditions.spans import spans_text

    starts = [("", label, "always", base, None, None, None) for label, base in bases.items()]
    lines = (
        (
            effect.name,
            effect.label,
            spans_text(line.spans),
            line.points,
            line.rows,
            line.rate,
            "true" if effect.runs_against(line) else None,
        )
        for effect in shown
        for line in effect.lines
    )
    return csv_text([("effect", "label", "when", "points", "rows", "rate", "against_rate"), *starts, *lines])


def _text(model: Model, effect: Effect, whole: float, most: int | None, values: int | None) -> str:
    from dac_tasks.rules.review.effects import AGAINST, pooled, strongest

    facts = [f"{effect.importance / whole:.1%} of the importance", f"mean {points_text(model, effect.mean)}"]
    facts += [f"class {effect.label}"] * (len(model.classes) > 2)
    facts += [f"score {model.monotone[name]} in {name}" for name in effect.columns if name in model.monotone]
    lines, others = strongest(effect, most or len(effect.groups))
    table: list[tuple[str, ...]] = [
        (points_text(model, line.points), *_seen(line), _when(effect, line, values)) for line in lines
    ]
    if others:
        low, high = (points_text(model, end(line.points for line in others)) for end in (min, max))
        table.append(("", *_seen(pooled(others)), f"{len(others):,} weaker, from {low} to {high}"))
    table.insert(0, ("points", "rows", "rate", "when"))
    if len(effect.columns) > 1:
        table = [(row[0], row[-1]) for row in (*table, (points_text(model, 0), "otherwise"))]
        facts += ["each line that holds counts"] * (not effect.is_disjoint and len(effect.groups) > 1)
    against = f"  (*) {AGAINST}\n" * any(map(effect.runs_against, lines))
    return "\n" + printable(f"{effect.name} ({', '.join(facts)})") + "\n" + aligned(table, "  ") + against


def _when(effect: Effect, line: Line, values: int | None) -> str:
    from dac_tasks.rules.conditions.spans import spans_listed

    unseen = ", or one never seen" * (line.spans[0].kind == "other")
    return spans_listed(line.spans, values) + unseen + " (*)" * effect.runs_against(line)


def _seen(line: Line) -> tuple[str, str]:
    return "" if line.rows is None else f"{line.rows:,.0f}", "" if line.rate is None else f"{line.rate:.1%}"
