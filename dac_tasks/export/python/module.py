"""Writes the module: the rules first, then the code that applies them. Users' text goes in through `repr`."""

import math
from collections.abc import Iterator
from typing import Any

from dac_tasks.description import UNIT_SECONDS, Description
from dac_tasks.export.comments import comment, heading
from dac_tasks.export.python.inlining import Inlined
from dac_tasks.modelling.scoring_files import score_names
from dac_tasks.rules.conditions.spans import Span, Spans, spans_of
from dac_tasks.rules.model import Model
from dac_tasks.rules.profile.spellings import Spellings, named_values
from dac_tasks.rules.review.contributions import in_log_odds
from dac_tasks.rules.review.effects import Effect
from dac_tasks.rules.review.importance import by_importance
from dac_tasks.rules.review.reasons import class_slopes, median_remark
from dac_tasks.rules.scoring import Scorer, rule_weight

_DOCSTRING = '''"""
Scores one row, given as a dict by column name. It needs Python 3.11 or later, and nothing else.

    score(row)       the score of the positive class, from 0 to 1
    scores(row)      the score of each class
    prediction(row)  the predicted class, as text
{}
A value may be text, a number, a date or None. A row that lacks a column, or has something else where a
number or a date belongs, raises ValueError. To change the model, edit its model file and export it again.
"""'''
_OF_A_SCORECARD = """\
    reasons(row)     the three columns that raise the score most; reasons(row, 5) gives five
    points(row)      whole points, if the model was exported with --scale
"""
_INDENT = " " * 8


def python_module(model: Model, for_mlflow: bool = False) -> str:
    is_scorecard = model.preset == "scorecard"
    predictor, code = "PointsSum" if is_scorecard else "Vote", Inlined()
    readers = {name: _reader(name, model.description) for name in model.columns}
    code.add("dac_tasks.export.python.readers", sorted({text.partition("(")[0] for text in readers.values()}))
    code.add("dac_tasks.export.python.predictors", ["Range", "OneOf", "NoneOf", "When", predictor])
    functions = ["score", "scores", "prediction", *("reasons", "points") * is_scorecard]
    ending = ["MODEL = _model()", *(f"{name} = MODEL.{name}" for name in functions)]
    if for_mlflow:
        code.add("dac_tasks.export.python.serving", ["Served"])
        columns = {name: model.classes[at] for name, at in score_names(model).items()}
        ending += ["", "from mlflow.models import set_model", "", f"set_model(Served(MODEL, {columns!r}))"]
    arguments = "".join(f"{_INDENT}{line}\n" for line in _arguments(model, readers))
    parts = [
        f"{_DOCSTRING.format(_OF_A_SCORECARD * is_scorecard)}\n\n{heading(model, '#')}\n\n{code.imports}",
        f"def _model():\n    return {predictor}(\n{arguments}    )",
        f"# The rest reads a row and applies the rules.\n\n{code.definitions}",
        "\n".join(ending),
    ]
    return "\n\n\n".join(parts) + "\n"


def _arguments(model: Model, readers: dict[str, str]) -> Iterator[str]:
    description, effects = model.description, in_log_odds(model) if model.preset == "scorecard" else []
    yield f"positive={model.positive!r},"
    yield f"base={dict(zip(model.classes, map(float, model.base), strict=True))!r},"
    yield "rules=["
    yield from (f"    {line}" for line in (_votes(model) if model.preset == "paper" else _points(effects)))
    yield "],"
    yield from _listed("columns", "{}", [f"{name!r}: {text}" for name, text in readers.items()])
    given: dict[str, Any] = {"cutoff": model.cutoff, "marks": description.missing}
    given |= {"optional": description.optional or None, "respelt": _respelt(model) or None}
    given |= {"vote": model.vote} if model.preset == "paper" else _for_reasons(model, effects)
    given |= {"scale": (model.scale.offset, model.scale.factor)} if model.scale else {}
    for name, value in given.items():
        if isinstance(value, dict):
            yield from _listed(name, "{}", [f"{key!r}: {own!r}" for key, own in value.items()])
        elif value is not None:
            yield f"{name}={value!r},"


def _listed(name: str, brackets: str, entries: list[str]) -> list[str]:
    return [f"{name}={brackets[0]}", *(f"    {entry}," for entry in entries), f"{brackets[1]},"]


def _points(effects: list[Effect]) -> Iterator[str]:
    for effect in effects:
        yield f"# {comment(effect.name)}"
        yield from (_rule(term.spans, effect.label, term.points) for term in effect.terms)


def _votes(model: Model) -> Iterator[str]:
    for rule in by_importance(model):
        if (spans := spans_of(rule.when)) is not None:
            yield _rule(tuple(spans.values()), rule.label, rule_weight(model, rule))


def _rule(spans: Spans, label: str, weight: float) -> str:
    return f"When({', '.join([*map(_condition, spans), f'label={label!r}'])}, weight={float(weight)!r}),"


def _condition(span: Span) -> str:
    if span.kind != "range":
        members = ", ".join(map(repr, span.members))
        return f"{'NoneOf' if span.is_complement else 'OneOf'}({span.column!r}, {{{members}}})"
    ends = [f", {name}={end!r}" for name in ("above", "at_most") if math.isfinite(end := getattr(span, name))]
    return f"Range({span.column!r}{''.join(ends)})"


def _reader(name: str, description: Description) -> str:
    if name in description.date_parts:
        column, part = description.date_parts[name]
        given = {
            "zone": description.timezone,
            "order": description.date_orders.get(column),
            "last_year": description.last_years.get(column),
            "clock_only": description.fields[column] == "time",
        }
        more = "".join(f", {key}={own!r}" for key, own in given.items() if own)
        return f"DateFeature({column!r}, {part!r}{more})"
    if description.fields[name] == "categorical":
        return f"Category({name!r})"
    unit = description.units.get(name)
    return f"Number({name!r}{f', unit_seconds={UNIT_SECONDS[unit]}' if unit else ''})"


def _respelt(model: Model) -> dict[str, tuple[list[str], dict[str, str]]]:
    named = named_values(model)
    return {
        name: (sorted(named[name].difference(own.unambiguous[1].to_pylist())), own.aliases)
        for name, own in Spellings.by_column(model).items()
    }


def _for_reasons(model: Model, effects: list[Effect]) -> dict[str, Any]:
    """The figures of `Contributor`."""
    slopes, constants = class_slopes(model, effects), dict.fromkeys(Scorer(model).cells.columns, 0.0)
    for effect in effects:
        for name in effect.columns:
            constants[name] -= slopes[effect.label] * effect.mean / len(effect.columns)
    return {
        "slopes": slopes,
        "typical": {
            name: (float(own), median_remark(model.profile.get(name))) for name, own in constants.items()
        },
        "shares": [
            [float(effect.shares.of([span])) for span in term.spans if len(term.spans) > 1]
            for effect in effects
            for term in effect.terms
        ],
    }
