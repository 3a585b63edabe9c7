"""`dac rules`."""

import argparse
import json

from dac_tasks.cli.model_arguments import add_model, add_scale, chosen_model
from dac_tasks.cli.options import Commands, add_command
from dac_tasks.cli.output import aligned, counted, csv_text, note, printable, write, write_json_list
from dac_tasks.cli.reviewing.listing import listed_values, with_remark
from dac_tasks.errors import DacError
from dac_tasks.rules.conditions.kinds import when_listed, when_text
from dac_tasks.rules.model import Model, Rule
from dac_tasks.rules.review.importance import by_importance, decisions_in, rule_record

TABLE_RULES = 50
_FORMATS = {"points": "+.4f", "support": ".5f", "confidence": ".3f", "chi2": ".1f"}


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "rules",
        rules,
        "List a model's rules, most important first.",
        "dac rules churn.json --column contract --top 20",
    )
    add_model(parser, voting=False)
    add_scale(parser)
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--csv", action="store_true", help="Print CSV.")
    form.add_argument("--json", action="store_true", help="Print a JSON list.")
    only = parser.add_argument_group("filters").add_argument
    only(
        "--top",
        type=int,
        metavar="N",
        help=f"The first N; 0 is all, whole. Default: {TABLE_RULES} in a table.",
    )
    only("--column", action="append", default=[], metavar="NAME", help="Rules that test it; repeatable.")
    only("--label", metavar="CLASS", help="Rules with this label.")
    only("--contains", default="", metavar="TEXT", help="Rules with this text in them, in any letter case.")
    only("--min-length", type=int, default=1, metavar="N", help="Rules with at least N conditions.")
    only("--min-support", type=float, default=0, metavar="X", help="Rules with at least this support.")
    only("--min-confidence", type=float, default=0, metavar="X", help="Rules with at least this confidence.")


def rules(arguments: argparse.Namespace) -> None:
    if arguments.top is not None and arguments.top < 0:
        raise DacError(f"--top is {arguments.top}, but it must be a count of rules, or 0 for all.")
    model = chosen_model(arguments)
    found = _filtered(model, arguments)
    as_table = not (arguments.csv or arguments.json)
    top = TABLE_RULES if arguments.top is None and as_table else arguments.top
    shown = found[: top or None]
    formats = _FORMATS
    if model.scale:
        from dac_tasks.rules.review.effects import added_points, bases

        shown = [rule._replace(points=added_points(model, rule)[1]) for rule in shown]
        formats = _FORMATS | {"points": "+d"}
        note(f"Every row starts with {bases(model)[model.positive]} points.")
    figures = [name for name in _FORMATS if name != "points" or model.preset == "scorecard"]
    if arguments.json:
        write_json_list(json.dumps(rule_record(rule), ensure_ascii=False) for rule in shown)
    elif arguments.csv:
        names = [*figures, *decisions_in(model)]
        lines = [[when_text(rule.when), rule.label, *map(rule_record(rule).get, names)] for rule in shown]
        write(csv_text([["when", "label", *names], *lines]))
    else:
        most = listed_values(arguments)
        rows = [
            [
                *(_figure(rule, name, formats[name]) for name in figures),
                rule.label,
                with_remark(when_listed(rule.when, most), rule.pinned, rule.note),
            ]
            for rule in shown
        ]
        write(aligned([[*figures, "label", "when"], *rows]))
        rest = f"; --top 0 shows all {len(found):,} that fit" if len(shown) < len(found) else ""
        note(f"{len(shown):,} of {counted(len(model.rules), 'rule')}{rest}.")
        if (size := model.size).values:
            note(f"The model has {size}." + " --top 0 shows the sets whole." * bool(most))
        for line in model.barred.lines():
            note(printable(line))


def _filtered(model: Model, arguments: argparse.Namespace) -> list[Rule]:
    from dac_tasks.reading.names import find_columns, listing
    from dac_tasks.reading.typed.values import category

    names = list(model.description.kinds)
    columns = set(find_columns(",".join(arguments.column), "column", names, arguments.model))
    label = None if arguments.label is None else category(arguments.label, model.description.missing)
    if arguments.label is not None and label not in model.classes:
        raise DacError(
            f"--label is {arguments.label!r}, but the classes of {arguments.model} are "
            f"{listing(model.classes)}. Name one of them."
        )
    return [
        rule
        for rule in by_importance(model)
        if columns
        <= {name for one in rule.when for name in (one.column, model.description.field_of(one.column))}
        and label in (None, rule.label)
        and arguments.contains.casefold() in when_text(rule.when).casefold()
        and len(rule.when) >= arguments.min_length
        and (rule.support or 0) >= arguments.min_support
        and (rule.confidence or 0) >= arguments.min_confidence
    ]


def _figure(rule: Rule, name: str, form: str) -> str:
    value = getattr(rule, name)
    return "" if value is None else format(value, form)
