"""The query that scores a table: from cells to matching rules, to the classes' shares, to the scores."""

import re

from dac_tasks.errors import DacError
from dac_tasks.export.comments import heading
from dac_tasks.export.sql.cells import NUMBERS, cell_steps
from dac_tasks.export.sql.dates import DateSteps
from dac_tasks.export.sql.dialect import MATCHES, SETS, Dialect, Step
from dac_tasks.export.sql.duckdb import DuckDB
from dac_tasks.export.sql.lookups import lookups
from dac_tasks.export.sql.postgresql import PostgreSQL
from dac_tasks.export.sql.spark import SparkSQL
from dac_tasks.modelling.scoring_files import POINTS, PREDICTION, score_names
from dac_tasks.rules.model import Model

DIALECTS: dict[str, Dialect] = {"spark": SparkSQL(), "duckdb": DuckDB(), "postgresql": PostgreSQL()}

TOTALS = "_dac_totals"
HIGHEST = "_dac_highest"
VOTES = "_dac_votes"
VOTERS = "_dac_voters"
REMAINDER = "_dac_remainder"
SHARES = "_dac_shares"
WHOLE = "_dac_whole"

LEAST_EXPONENT = -500  # PostgreSQL raises an error where exp underflows
_NAME_PART = r'"(?:[^"]|"")+"|`(?:[^`]|``)+`|[^.]+'


def scoring_query(model: Model, dialect: str, table: str) -> str:
    """One SELECT with no closing semicolon, so that it can stand in a view or a subquery."""
    sql, found = DIALECTS[dialect], lookups(model)
    steps, dates = [], DateSteps(sql, model.description, model.columns)
    if model.rules:
        matching = "The rules that are listed under those cells and whose other conditions hold."
        steps = cell_steps(sql, found, model.description, dates)
        if found.set_tests:
            steps.append(Step(SETS, "The sets that name those cells.", sql.listed_under_cells(found.naming)))
        steps.append(Step(MATCHES, matching, sql.matches(found)))
    how = "sum" if model.preset == "scorecard" else model.vote.replace("mean", "avg")
    numbers, with_rules = range(1, len(model.classes) + 1), set(found.labels)
    combined = [
        sql.combined(how, label) if label in with_rules else f"CAST(NULL AS {sql.double_type})"
        for label in numbers
    ]
    if model.preset == "scorecard":
        bases = map(sql.double, model.base)
        combined = [f"\n  {base} + coalesce({own}, 0)" for base, own in zip(bases, combined, strict=True)]
    last, outputs = score_steps(
        sql, model, combined, [sql.holds_nan(NUMBERS)] * bool(found.numeric) + dates.faults()
    )
    if model.scale:
        own, other = (
            sql.at(TOTALS, 1 + ((model.classes[0] == model.positive) == side)) for side in (False, True)
        )
        points = (
            f"round({sql.double(model.scale.offset)} + {sql.double(model.scale.factor)} * ({own} - {other}))"
        )
        name = output_name(sql, model, POINTS)
        outputs.append(f"CASE WHEN {WHOLE} IS NOT NULL THEN CAST({points} AS BIGINT) END AS {name}")
    return f"{heading(model)}\n{sql.query(table_name(sql, table), [*steps, *last], outputs)}\n"


def score_steps(
    sql: Dialect, model: Model, by_class: list[str], faults: list[str]
) -> tuple[list[Step], list[str]]:
    """From each class's total or vote to the output columns."""
    steps = (
        _softmax_steps(sql, by_class) if model.preset == "scorecard" else _vote_steps(sql, model, by_class)
    )
    whole = _sum([sql.at(SHARES, label) for label in range(1, len(by_class) + 1)])
    if faults:
        whole = f"CASE WHEN {' OR '.join(faults)} THEN NULL ELSE {whole} END"
    outputs = [
        f"{sql.at(SHARES, position + 1)} / {WHOLE} AS {output_name(sql, model, name)}"
        for name, position in score_names(model).items()
    ]
    outputs += prediction_outputs(sql, model, f"{sql.at(SHARES, score_names(model)['score'] + 1)} / {WHOLE}")
    return [
        *steps,
        Step(WHOLE, "Scores sum to one. A row with an unreadable value gets none.", whole),
    ], outputs


def prediction_outputs(sql: Dialect, model: Model, score: str) -> list[str]:
    """None unless the model has a cutoff."""
    if model.cutoff is None:
        return []
    other, positive = map(sql.literal, sorted(model.classes, key=lambda label: label == model.positive))
    cases = f"WHEN true THEN {positive} WHEN false THEN {other}"
    return [
        f"CASE ({score} >= {sql.double(model.cutoff)}) {cases} END AS {output_name(sql, model, PREDICTION)}"
    ]


def renamed_outputs(model: Model) -> dict[str, str]:
    """
    A query keeps all of the table's columns, so its own give way. A `score` that the rules do not need may
    have been renamed there, and keeps its name here.
    """
    used = set(model.columns)
    known = [
        name for name in model.description.inputs if name in used or name.casefold() in (POINTS, PREDICTION)
    ]
    taken, renamed = set(map(str.casefold, known)), dict[str, str]()
    for name in (
        *score_names(model),
        *[PREDICTION] * (model.cutoff is not None),
        *[POINTS] * bool(model.scale),
    ):
        while renamed.get(name, name).casefold() in taken:
            renamed[name] = f"dac_{renamed.get(name, name)}"
    return renamed


def output_name(sql: Dialect, model: Model, name: str) -> str:
    return sql.quoted(renamed_outputs(model).get(name, name))


def table_name(sql: Dialect, table: str) -> str:
    """A dot parts a schema from its table, unless it is between quotes."""
    parts = re.findall(_NAME_PART, table)
    if not table.strip() or ".".join(parts) != table:
        raise DacError(f'--table is {table!r}, but it must be a name like clicks, web.clicks or web."v1.2".')
    bare = (
        part[1:-1].replace(part[0] * 2, part[0]) if len(part) > 2 and part[0] == part[-1] in '"`' else part
        for part in parts
    )
    return sql.quoted(*bare)


def _sum(terms: list[str]) -> str:
    """Bracketed in halves: engines limit an expression's depth, and there may be a thousand classes."""
    half = len(terms) // 2
    return f"({_sum(terms[:half])} + {_sum(terms[half:])})" if half else terms[0]


def _softmax_steps(sql: Dialect, sums: list[str]) -> list[Step]:
    totals = [sql.at(TOTALS, label) for label in range(1, len(sums) + 1)]
    shares = [f"exp(greatest({total} - {HIGHEST}, {LEAST_EXPONENT}))" for total in totals]
    return [
        Step(TOTALS, "Each class's base plus the points of its matching rules.", sql.array(sums)),
        Step(
            HIGHEST, "Taken off every total, so that exp cannot overflow.", f"greatest({', '.join(totals)})"
        ),
        Step(SHARES, "The softmax of the totals, before scaling.", sql.array(shares)),
    ]


def _vote_steps(sql: Dialect, model: Model, combined: list[str]) -> list[Step]:
    classes = len(combined)
    votes = [sql.at(VOTES, label) for label in range(1, classes + 1)]
    voters = _sum([f"CASE WHEN {vote} IS NULL THEN 0 ELSE 1 END" for vote in votes])
    # A product by way of logarithms, which cannot underflow.
    logarithm = _sum([f"ln(greatest(1 - coalesce({vote}, 0), {sql.double(1e-300)}))" for vote in votes])
    remainder = f"exp(greatest({logarithm}, {LEAST_EXPONENT})) / greatest({classes} - {VOTERS}, 1)"
    shares = (
        f"CASE WHEN {VOTERS} = 0 OR ({VOTERS} = {classes} AND greatest({', '.join(votes)}) = 0)"
        f"\n  THEN {sql.array([sql.double(base) for base in model.base])}"
        f"\n  ELSE {sql.array([f'coalesce({vote}, {REMAINDER})' for vote in votes])} END"
    )
    return [
        Step(
            VOTES, f"Each class's vote: the {model.vote} {model.measure} of its rules.", sql.array(combined)
        ),
        Step(VOTERS, "How many classes have a matching rule.", voters),
        Step(REMAINDER, "The other classes share the product of 1 - vote.", remainder),
        Step(SHARES, "Where no rule decides, the base does.", shares),
    ]
