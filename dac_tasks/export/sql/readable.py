"""The query for people: a CASE for each column and each conjunction. The reading of values comes last."""

import math
from collections.abc import Sequence

from dac_tasks.errors import DacError
from dac_tasks.export.comments import comment, heading
from dac_tasks.export.sql.cells import NUMBERS
from dac_tasks.export.sql.dates import DateSteps
from dac_tasks.export.sql.dialect import Dialect, Layer, Step
from dac_tasks.export.sql.inputs import input_steps
from dac_tasks.export.sql.query import (
    DIALECTS,
    LEAST_EXPONENT,
    output_name,
    prediction_outputs,
    score_steps,
    table_name,
)
from dac_tasks.modelling.scoring_files import POINTS
from dac_tasks.rules.conditions.spans import Span, Spans, number_text, spans_listed, spans_of
from dac_tasks.rules.model import Model
from dac_tasks.rules.profile.spellings import fold, respelt_values
from dac_tasks.rules.review.effects import Effect, bases, effects_of
from dac_tasks.rules.scoring import rule_weight

TOTAL = "_dac_total"
UNREADABLE = "_dac_unreadable"
VALUES_IN_A_LINE = 10  # a cap, for the reader
TERMS_IN_A_BRACKET = 50  # a cap: engines limit an expression's depth


def readable_query(model: Model, dialect: str, table: str) -> str:
    """Gives what `scoring_query` gives."""
    sql = DIALECTS[dialect]
    _check_size(model, sql, dialect)
    dates = DateSteps(sql, model.description, model.columns)
    reading, inputs = input_steps(sql, model, dates)
    faults = [sql.holds_nan(NUMBERS)] * any(step.name == NUMBERS for step in reading) + dates.faults()
    named = {sql.quoted(name): value for name, value in inputs.items()}
    values = Layer(
        "From here on, the table's values are read as they were in training.",
        named | {UNREADABLE: f"coalesce({' OR '.join(faults)}, false)" if faults else "false"},
    )
    steps, outputs = (_log_odds if _has_one_total(model) else _scores)(sql, model)
    query = sql.query_from_the_top(table_name(sql, table), reading, values, steps, outputs)
    return f"{heading(model)}\n{query}\n"


def _check_size(model: Model, sql: Dialect, dialect: str) -> None:
    """A set is one cheap test, but each value that is not written as it folds needs a WHEN to respell it."""
    respelt = sum(value != fold(value) for values in respelt_values(model).values() for value in values)
    if max(model.size.conditions, respelt) > sql.most_conditions:
        raise DacError(
            f"The model has {model.size}, which is too large for a readable query on {dialect}: the limit "
            f"is {sql.most_conditions:,} conditions, and as many values that need respelling. Leave out "
            "--readable for the compact form, which takes any model, or train with --max-rules."
        )


def _has_one_total(model: Model) -> bool:
    return model.preset == "scorecard" and len(model.classes) == 2


def _log_odds(sql: Dialect, model: Model) -> tuple[list[Step], list[str]]:
    total = _total(sql, bases(model)[model.positive], effects_of(model))
    meaning, log_odds, outputs = f"The log-odds of the class {comment(model.positive)}.", TOTAL, []
    if model.scale:
        meaning = f"Points, which fall as the class {comment(model.positive)} grows likelier."
        log_odds = f"({TOTAL} - {_number(model.scale.offset)}) / {_number(model.scale.factor)}"
        name = output_name(sql, model, POINTS)
        outputs = [f"CASE WHEN NOT {UNREADABLE} THEN CAST({TOTAL} AS BIGINT) END AS {name}"]
    score = f"1 / (1 + exp(-least(greatest({log_odds}, {LEAST_EXPONENT}), {-LEAST_EXPONENT})))"
    score = f"CASE WHEN NOT {UNREADABLE} THEN {score} END"
    return [Step(TOTAL, meaning, total)], [
        f"{score} AS {output_name(sql, model, 'score')}",
        *prediction_outputs(sql, model, score),
        *outputs,
    ]


def _scores(sql: Dialect, model: Model) -> tuple[list[Step], list[str]]:
    if model.preset == "paper":
        by_class = [_vote(sql, model, label) for label in model.classes]
    else:
        effects = effects_of(model)
        by_class = [
            _total(sql, base, [effect for effect in effects if effect.label == label])
            for label, base in bases(model).items()
        ]
    titled = [
        f"\n  -- The class {comment(label)}.{own}" for label, own in zip(model.classes, by_class, strict=True)
    ]
    return score_steps(sql, model, titled, [UNREADABLE])


def _total(sql: Dialect, base: float, effects: Sequence[Effect]) -> str:
    """The base is a double, so that no engine adds decimals, whose digits it may cut."""
    cases = [_column_case(sql, effect) for effect in effects if len(effect.columns) == 1]
    cases += [
        _rule_case(sql, spans, points, " ELSE 0")
        for effect in effects
        for spans, points, _ in (effect.terms if len(effect.columns) > 1 else ())
    ]
    return f"\n  -- The base.\n  {_sum(sql, base, [case for case in cases if case[1]])}"


def _sum(sql: Dialect, start: float, cases: list[tuple[str, str]]) -> str:
    terms = [f"\n  -- {remark}\n  + {case}" for remark, case in cases]
    first, *others = (
        "".join(terms[at : at + TERMS_IN_A_BRACKET]) for at in range(0, len(terms) or 1, TERMS_IN_A_BRACKET)
    )
    brackets = "".join(f"\n  + ({sql.double(0)}{group})" for group in others)
    return f"CAST({_number(start)} AS {sql.double_type}){first}{brackets}"


def _column_case(sql: Dialect, effect: Effect) -> tuple[str, str]:
    """A comment, and the CASE. Ranges are in order, so each needs only its upper end."""
    whens, otherwise = [], effect.groups[-2].points if effect.is_categorical else 0
    for (span,), points, _, rows, rate in effect.groups:
        if span.kind == "range" or points != otherwise:
            ended = span._replace(above=-math.inf) if span.at_most < math.inf else span
            seen = f"  -- rows {rows:,.0f}, rate {rate:.3f}" if rows and rate is not None else ""
            whens.append(f"\n      WHEN {_test(sql, ended)} THEN {_number(points)}{seen}")
    case = f"CASE{''.join(whens)}\n      ELSE {_number(otherwise)} END"
    return f"{comment(effect.name)}:", case if whens else _number(otherwise) if otherwise else ""


def _rule_case(sql: Dialect, spans: Spans, amount: float, otherwise: str) -> tuple[str, str]:
    tests = " AND ".join(_test(sql, span) for span in spans)
    return f"{comment(spans_listed(spans))}:", f"CASE WHEN {tests} THEN {_number(amount)}{otherwise} END"


def _vote(sql: Dialect, model: Model, label: str) -> str:
    """NULL if none of the class's rules matches."""
    rules = [
        (tuple(spans.values()), rule_weight(model, rule))
        for rule in model.rules
        if rule.label == label and (spans := spans_of(rule.when))
    ]
    if model.vote == "mean":
        votes = _sum(sql, 0, [_rule_case(sql, spans, weight, " ELSE 0") for spans, weight in rules])
        voters = _sum(sql, 0, [_rule_case(sql, spans, 1, " ELSE 0") for spans, _ in rules])
        return f"\n  ({votes})\n  / nullif({voters}, 0)"
    cases = (_rule_case(sql, spans, weight, "") for spans, weight in rules)
    listed = "".join(f",\n  -- {why}\n  {case}" for why, case in cases)
    none = f"CAST(NULL AS {sql.double_type})"
    return f"\n  {'greatest' if model.vote == 'max' else 'least'}({none}{listed or ', NULL'})"


def _test(sql: Dialect, span: Span) -> str:
    column = sql.quoted(span.column)
    if span.kind == "range":
        ends = [(">", span.above), ("<=", span.at_most)]
        tests = [f"{column} {sign} {_number(end)}" for sign, end in ends if math.isfinite(end)]
        return " AND ".join(tests) or f"{column} IS NOT NULL"
    # A comparison with NULL selects nothing, so missing needs a test only where it is taken in.
    values = list(map(sql.literal, span.values))
    if len(values) == 1:
        tests = [f"{column} {'<>' if span.is_complement else '='} {values[0]}"]
    elif values:
        lines = (
            ", ".join(values[at : at + VALUES_IN_A_LINE]) for at in range(0, len(values), VALUES_IN_A_LINE)
        )
        tests = [f"{column} {'NOT IN' if span.is_complement else 'IN'} (" + ",\n        ".join(lines) + ")"]
    else:
        tests = [f"{column} IS NOT NULL"] * span.is_complement
    tests += [f"{column} IS NULL"] * span.takes_missing
    return f"({' OR '.join(tests)})" if len(tests) > 1 else tests[0]


def _number(value: float) -> str:
    """With an exponent it is a double everywhere. A decimal of over 15 digits may become another double."""
    text = number_text(value)
    return text if "e" in text or len(text) <= 15 else f"{text}e0"
