"""Hand-built models, and ways to run a query."""

import dataclasses

import numpy as np
import pyarrow as pa

from dac_tasks.artifacts.model_file import save_model
from dac_tasks.description import Description
from dac_tasks.modelling.scoring_files import score_names
from dac_tasks.reading.typed.frames import frame_columns, frame_rows
from dac_tasks.rules.conditions.kinds import members_of
from dac_tasks.rules.model import ColumnProfile, Condition, Model, Rule
from dac_tasks.rules.scoring import Scorer

HOSTILE = [
    "it's",
    'say "hi"',
    "back\\slash\\",
    "<script>alert(1)</script>",
    "{{ 7 * 7 }}",
    "${x} ${system:java.version}",
    "=1+1",
    "`a`.b; -- %s :x /* é漢😀",
    "two\nlines",
]


def rule(label, *when, **figures):
    return Rule(tuple(Condition(*condition) for condition in when), label, **figures)


def model_of(preset, fields, base, rules, **more):
    description = Description("table", fields | {"label": "label"})
    return Model(preset, description, tuple(base), list(base)[-1], tuple(base.values()), tuple(rules), **more)


FIELDS = {"colour": "categorical", "code": "categorical", "age": "numeric"}
SCORECARD = model_of(
    "scorecard",
    FIELDS,
    {"no": 0.0, "yes": -1.0},
    [
        rule("yes", ("code", "=", "7"), points=3.0, support=0.001, confidence=0.5, chi2=9.0),
        rule("yes", ("colour", "=", "red"), points=2.0, support=0.3, confidence=0.6, chi2=50.0),
        rule("yes", ("age", "missing"), points=-0.5, support=0.01, confidence=0.1, chi2=4.0),
        rule("yes", ("colour", "=", "red"), ("age", ">", 30.0), points=0.25, support=0.1, confidence=0.7),
    ],
)
PAPER = model_of(
    "paper",
    FIELDS,
    {"no": 0.75, "yes": 0.25},
    [
        rule("yes", ("colour", "=", "red"), support=0.3, confidence=0.6, chi2=5.0),
        rule("yes", ("code", "=", "7"), support=0.1, confidence=0.9, chi2=50.0),
        rule("no", ("code", "=", "8"), support=0.2, confidence=0.8, chi2=20.0),
    ],
)
ROWS = "id,colour,code,age,label\na,red,7.0,31,yes\nb,blue,8,,no\nc,red,8,30,no\nd,green,9,5,no\n"


def saved(model, folder, name="model.json"):
    save_model(model, folder / name)
    return folder / name


def in_process(model, table):
    scores = Scorer(model).scores(frame_rows(frame_columns(table), model.description, model.columns))
    return scores[:, list(score_names(model).values())]


def reading(model, **how):
    return dataclasses.replace(model, description=dataclasses.replace(model.description, **how))


def points_for(conditions, fields, spread=0.2):
    points = np.random.default_rng(0).normal(0, spread, len(conditions))
    rules = [rule("yes", condition, points=own) for condition, own in zip(conditions, points, strict=True)]
    return model_of("scorecard", fields, {"no": 0, "yes": 0}, rules)


def with_sets(values, classes=("no", "yes"), count=40):
    """Random rules with every kind of set, alone and in conjunctions; and rows that hold new values too."""
    random, pool = np.random.default_rng(0), np.array([*values, None], object)

    def condition(column):
        if column == "x":
            return column, str(random.choice(["<=", ">"])), float(random.integers(3))
        members = members_of(random.choice(pool, random.choice([1, 2, len(pool)])))
        return column, str(random.choice(["in", "not in"])), members

    whens = [list(map(condition, random.choice(["c", "d", "cd", "cx", "dcx"]))) for _ in range(count)]
    whens += [[("c", "not in", (None,)), ("d", "missing")], [("d", "in", (None,)), ("c", "=", values[0])]]
    rules = [rule(str(random.choice(classes)), *when, points=random.normal(0, 0.3)) for when in whens]
    fields = {"c": "categorical", "d": "categorical", "x": "numeric"}
    seen = [*random.permutation(pool[:-1])[:12], values[0], "never seen", None]
    rows = [(c, d, random.choice([0.0, 1.0, 2.0, 3.0, None])) for c in seen for d in seen]
    table = pa.table(dict(zip(fields, map(list, zip(*rows, strict=True)), strict=True)))
    return model_of("scorecard", fields, dict.fromkeys(classes, 0.1), rules), table


def other_forms():
    """A model, and rows that hold its values in other words."""
    fields = {"late": "categorical", "rate": "categorical", "born": "date"}
    model = points_for([("late", "=", "true"), ("rate", "=", "0E-10"), ("year(born)", "<=", 1980.0)], fields)
    profile = {"late": ColumnProfile(common={"true": 0.5, "false": 0.5}), "rate": ColumnProfile()}
    rows = {
        "late": ["true", "1", "1.0", "T", "Yes", "0", "2", "0", "0"],
        "rate": ["1"] * 7 + ["0", "1"],
        "born": ["2020-01-01"] * 8 + ["50889600000"],
    }
    return dataclasses.replace(reading(model, timezone="UTC"), profile=profile), pa.table(rows)


SET_VALUES = {
    "odd": [*HOSTILE, "missing", "a, b", "{x}", "two  spaces", "Upper", "7", "true"],
    "ids": [f"Id{number}" for number in range(2000)],
}


def logistic(totals):
    return 1 / (1 + np.exp(-np.array(totals)))


def on_duckdb(_, table, query_for):
    import duckdb

    with duckdb.connect(config={"autoinstall_known_extensions": False, "threads": 2}) as connection:
        connection.execute("SET TimeZone = 'America/Lima'")  # the session's zone must not matter
        connection.from_arrow(table).create("order")
        found = connection.sql(query_for("order")).to_arrow_table()
        return found.column_names, list(zip(*found.to_pydict().values(), strict=True))


def on_spark(request, table, query_for):
    from pyspark.sql.pandas.types import from_arrow_schema

    spark = request.getfixturevalue("spark")
    # By position: PySpark's own handling of odd names is not under test.
    plain = table.rename_columns([f"c{place}" for place in range(table.num_columns)])
    spark.createDataFrame(plain, from_arrow_schema(plain.schema, prefer_timestamp_ntz=True)).toDF(
        *table.column_names
    ).createOrReplaceTempView("order")
    found = spark.sql(query_for("order"))
    return found.columns, [tuple(row) for row in found.collect()]


def on_postgresql(request, table, query_for):
    import psycopg

    types = {"string": "text", "double": "float8", "float": "real", "int64": "bigint", "bool": "boolean"}
    types |= {"decimal128(12, 2)": "numeric(12, 2)", "timestamp[us]": "timestamp"}
    types |= {"timestamp[us, tz=UTC]": "timestamptz", "date32[day]": "date"}
    columns = ", ".join('"{}" {}'.format(f.name.replace('"', '""'), types[str(f.type)]) for f in table.schema)
    with psycopg.connect(request.getfixturevalue("postgres")) as connection:
        connection.execute("SET TimeZone = 'America/Lima'")
        connection.execute(f'CREATE TEMPORARY TABLE "order" ({columns})')
        with connection.cursor().copy('COPY "order" FROM STDIN') as copy:
            for row in zip(*table.to_pydict().values(), strict=True):
                copy.write_row(row)
        found = connection.execute(query_for("pg_temp.order"))
        return [column.name for column in found.description], found.fetchall()


ENGINES = {"duckdb": on_duckdb, "postgresql": on_postgresql, "spark": on_spark}
