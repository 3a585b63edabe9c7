"""The exported query on real DuckDB, PostgreSQL and Spark, against the command line and the estimator."""

import dataclasses
import datetime
import functools
import unicodedata
from decimal import Decimal

import jinja2
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from using_helpers import (
    ENGINES,
    HOSTILE,
    PAPER,
    SCORECARD,
    SET_VALUES,
    in_process,
    logistic,
    model_of,
    other_forms,
    points_for,
    reading,
    rule,
    saved,
    with_sets,
)

from dac_tasks import DACClassifier
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.description import NAMED_PARTS
from dac_tasks.modelling.scoring_files import score_names
from dac_tasks.reading.typed.values import MISSING_MARKS, NUMERIC_MISSING_MARKS
from dac_tasks.rules.model import ColumnProfile, Condition


@pytest.fixture(params=[*ENGINES, *(f"{name} --readable" for name in ENGINES)])
def in_sql(request, dac):
    """Scores an Arrow table with the query that `dac export` prints; a line for each row."""

    engine, *form = request.param.split()

    def run(path, table, *flags):
        def query_for(name):
            exported = dac("export", path, "--dialect", engine, "--table", name, *form, *flags)
            assert exported.status == 0, exported.err
            return exported.out

        table = table.add_column(0, "n", pa.array(range(table.num_rows), pa.int64()))
        names, rows = ENGINES[engine](request, table, query_for)
        assert names == [
            *table.column_names,
            *score_names(load_model(path)),
            *["points"] * ("--scale" in flags),
        ]
        rows.sort(key=lambda row: row[0])
        assert [row[0] for row in rows] == list(range(table.num_rows))
        return np.array([row[table.num_columns :] for row in rows], float)

    return run


def assert_agree(in_sql, model, table, folder):
    expected = in_process(model, table)
    np.testing.assert_allclose(in_sql(saved(model, folder), table), expected, rtol=0, atol=1e-12)
    return expected


@pytest.mark.parametrize("in_sql", ENGINES, indirect=True)
@pytest.mark.parametrize("fixture", ["criteo_long", "criteo_paper"])
def test_all_ways_of_scoring_agree_on_criteo(fixture, in_sql, dac, criteo_rows, request, tmp_path):
    path, table, frame = request.getfixturevalue(fixture), criteo_rows, criteo_rows.to_pandas()
    model = load_model(path)
    frame.to_csv(tmp_path / "rows.csv", index=False)

    printed = dac("score", path, tmp_path / "rows.csv").column()
    if model.preset == "paper":  # no rule matches these two
        assert printed[:2] == pytest.approx(model.base[1])
    else:
        assert len(model.rules) > 20_000
    assert len(np.unique(printed)) > 100
    np.testing.assert_allclose(
        DACClassifier.load(path).predict_proba(frame)[:, 1], printed, rtol=0, atol=1e-9
    )
    np.testing.assert_allclose(in_sql(path, table)[:, 0], printed, rtol=0, atol=1e-9)


def test_a_small_model_of_real_rows(in_sql, criteo_scorecard, criteo_rows, tmp_path):
    model = load_model(criteo_scorecard)
    model = dataclasses.replace(model, rules=model.rules[:300])
    assert len(np.unique(assert_agree(in_sql, model, criteo_rows.slice(0, 200), tmp_path))) > 190


@pytest.mark.parametrize(("values", "classes"), [("odd", "ny"), ("odd", "pqr"), ("ids", "ny")])
def test_sets_and_their_complements(in_sql, values, classes, tmp_path):
    model, table = with_sets(SET_VALUES[values], tuple(classes))
    model = dataclasses.replace(model, profile={"c": ColumnProfile()})  # so that `c` is respelt
    table = pa.concat_tables([table, table.set_column(0, "c", pc.ascii_upper(table["c"]))[::3]])
    assert len(np.unique(assert_agree(in_sql, model, table, tmp_path))) > 100


def test_a_complement_alone_gives_its_points_to_a_new_value(in_sql, tmp_path):
    model = points_for(
        [("c", "not in", ("a",)), ("d", "not in", (None,))], dict.fromkeys("cd", "categorical")
    )
    table = pa.table({"c": ["a", "new", None, "a"], "d": [None, None, "NA", "new"]})
    first, second = (one.points for one in model.rules)
    found = in_sql(saved(model, tmp_path), table)[:, 0]
    np.testing.assert_allclose(found, logistic([0, first, first, second]), rtol=0, atol=1e-12)


def test_whole_points(in_sql, dac, tmp_path):
    SMALL.to_pandas().to_csv(tmp_path / "rows.csv", index=False)
    for positive in SCORECARD.classes:
        path = saved(dataclasses.replace(SCORECARD, positive=positive), tmp_path)
        printed, found = dac("score", path, tmp_path / "rows.csv", "--scale"), in_sql(path, SMALL, "--scale")
        assert found[:, 1].tolist() == printed.column("points").tolist()
        np.testing.assert_allclose(found[:, 0], printed.column(), rtol=0, atol=1e-12)


def test_a_readable_query_has_a_commented_case_for_each_column_and_conjunction(dac, tmp_path):
    query = dac(
        "export", saved(SCORECARD, tmp_path), "--dialect", "postgresql", "--table", "t", "--readable"
    ).out
    points = query.partition("From here on")[0]
    assert (
        points.count("+ CASE") == 4
        and "-- colour:\n  + CASE\n      WHEN \"colour\" = 'red' THEN 2\n" in points
    )
    assert (
        """-- colour=red and age > 30:\n  + CASE WHEN "colour" = 'red' AND "age" > 30 THEN 0.25""" in points
    )


@pytest.mark.parametrize("dialect", ENGINES)
def test_no_template_finds_anything_in_a_readable_querys_values_or_comments(dialect, dac, tmp_path):
    model = points_for([*(("c", "=", text) for text in HOSTILE)], {"c": "categorical", "x": "numeric"})
    both = [own._replace(when=(*own.when, Condition("x", "missing"))) for own in model.rules]
    path = saved(dataclasses.replace(model, rules=(*model.rules, *both)), tmp_path)
    query = dac("export", path, "--dialect", dialect, "--table", "t", "--readable").out
    assert "${" not in query and jinja2.Template(query, keep_trailing_newline=True).render() == query


@pytest.mark.parametrize("dialect", ENGINES)
def test_a_model_too_large_to_be_readable_is_sent_to_the_compact_form(dialect, criteo_long, dac):
    result = dac("export", criteo_long, "--dialect", dialect, "--table", "t", "--readable")
    assert (result.status, result.out) == (1, "")
    assert f"too large for a readable query on {dialect}" in result.err and "compact form" in result.err


def test_only_values_that_need_respelling_make_a_set_too_large_to_be_readable(dac, tmp_path):
    def exported(prefix):
        members = tuple(f"{prefix}{number:04}" for number in range(4000))
        model = points_for([("c", "in", members)], {"c": "categorical"})
        path = saved(dataclasses.replace(model, profile={"c": ColumnProfile()}), tmp_path)
        return dac("export", path, "--dialect", "spark", "--table", "t", "--readable")

    assert exported("id").status == 0 and "4,000 values in sets, which is too large" in exported("ID").err


def test_values_are_read_as_the_reader_reads_them(in_sql, tmp_path):
    moments = [datetime.datetime(2026, 3, 1), datetime.datetime(2026, 3, 1, 8, 30), None]
    texts = ["7", "7.0", " 7\t", "\u00a07\r\n", "7.00", "07", "-3.0", "True", "TRUE", "true", "None", "na"]
    numbers = ["0.7", " 7 ", "7.000001", "+.7", "70E-1", "-inf", "Infinity", "1e-400", "NONE", None]
    columns = {
        "text": ([*texts, *MISSING_MARKS, None], pa.string()),
        "whole": ([7, -3, 12_000_000, 0, None], pa.int64()),
        "double": ([7.0, 1.5, 12e6, 1e16, -0.0, float("nan"), None], pa.float64()),
        "decimal": ([Decimal("7.00"), Decimal("1.50"), Decimal("0.00"), None], pa.decimal128(12, 2)),
        "flag": ([True, False, None], pa.bool_()),
        "moment": (moments, pa.timestamp("us")),
        "n_text": ([*numbers, *NUMERIC_MISSING_MARKS, *MISSING_MARKS], pa.string()),
        "n_double": ([0.7, 7.0, float("nan"), float("inf"), 1e300, 5e-324, None], pa.float64()),
        "n_single": ([0.7, 0.1, 7.0, None], pa.float32()),
        "n_decimal": ([Decimal("0.70"), Decimal("7.01"), None], pa.decimal128(12, 2)),
        "n_flag": ([True, False, None], pa.bool_()),
    }
    table = pa.table({name: pa.array((values * 40)[:40], kind) for name, (values, kind) in columns.items()})
    fields = {name: "numeric" if name.startswith("n_") else "categorical" for name in columns}
    categories = ["7", "-3", "0", "1.5", "12000000", str(10**16), "true", "false", "None", "2026-03-01"]
    tests = {
        "categorical": [("=", value) for value in (*categories, str(moments[1]))],
        "numeric": [
            (sign, at) for sign in ("<=", ">") for at in (0.0, 0.1, float(np.float32(0.7)), 0.7, 7.0)
        ],
    }
    conditions = [(name, *test) for name, kind in fields.items() for test in (*tests[kind], ("missing",))]
    points = np.random.default_rng(0).normal(0, 0.2, len(conditions))
    rules = [rule("yes", condition, points=own) for condition, own in zip(conditions, points, strict=True)]
    assert_agree(in_sql, model_of("scorecard", fields, {"no": 0, "yes": 0.1}, rules), table, tmp_path)


def test_hostile_text_stays_text(in_sql, tmp_path):
    labels = HOSTILE[:-1]
    table = pa.table({name: [*HOSTILE, "other"] for name in HOSTILE})
    rules = [
        rule(labels[at % len(labels)], (text, "=", text), points=1 + at / 10)
        for at, text in enumerate(HOSTILE)
    ]
    model = model_of("scorecard", dict.fromkeys(HOSTILE, "categorical"), dict.fromkeys(labels, 0), rules)
    expected = assert_agree(in_sql, model, table, tmp_path)
    assert len(np.unique(expected, axis=0)) == table.num_rows


@pytest.mark.parametrize(
    ("vote", "measure"), [("max", "1-support"), ("min", "confidence"), ("mean", "confidence")]
)
def test_every_vote_with_four_classes(vote, measure, in_sql, tmp_path):
    random, names = np.random.default_rng(1), list("abcdef")
    table = pa.table({name: random.choice(list("uvwxyz"), 300).tolist() for name in names})
    rules = [
        rule(
            str(random.choice(list("pqrs"))),
            *(
                (str(name), "=", str(random.choice(list("uv"))))
                for name in random.permutation(names)[:length]
            ),
            support=float(random.choice([1, random.random()])),
            confidence=float(random.choice([0, 1, random.random(), random.random()])),
        )
        for length in [1] * 9 + [2] * 20 + [3] * 20 + [6]
    ]
    base = {"p": 0.1, "q": 0.2, "r": 0.3, "s": 0.4}
    model = model_of("paper", dict.fromkeys(names, "categorical"), base, rules)
    found = in_sql(saved(model, tmp_path), table, "--vote", vote, "--measure", measure)
    expected = in_process(dataclasses.replace(model, vote=vote, measure=measure), table)
    assert np.isclose(expected[:, 1:], list(base.values())).all(axis=1).any()
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


SMALL = pa.table({"colour": ["red", "blue", None], "code": [7, 8, 9], "age": [31.0, None, 2.0]})
EDGES = {
    "no rules": dataclasses.replace(SCORECARD, rules=()),
    "no votes": dataclasses.replace(PAPER, rules=()),
    "only a missing number": dataclasses.replace(SCORECARD, rules=SCORECARD.rules[2:3]),
    "certainty": dataclasses.replace(
        SCORECARD, rules=(rule("yes", ("age", ">", 3), points=1e6), rule("no", ("age", "<=", 3), points=1e6))
    ),
    "all votes zero": dataclasses.replace(
        PAPER, rules=tuple(rule(c, ("code", "=", "7"), support=0, confidence=0) for c in PAPER.classes)
    ),
}


@pytest.mark.parametrize("name", EDGES)
def test_edge_models(name, in_sql, tmp_path):
    assert_agree(in_sql, EDGES[name], SMALL, tmp_path)


def test_an_unreadable_number_gives_no_score(in_sql, tmp_path):
    table = SMALL.set_column(2, "age", pa.array(["31", "thirty", "1,5"]))
    assert np.isnan(in_sql(saved(SCORECARD, tmp_path), table)[:, 0]).tolist() == [False, True, True]


@pytest.mark.parametrize("in_sql", ENGINES, indirect=True)
def test_a_wide_table_and_many_conjunctions(in_sql, tmp_path):
    random = np.random.default_rng(2)
    fields = {f"x{place}": "numeric" if place % 2 else "categorical" for place in range(200)}
    table = pa.table({name: random.integers(0, 3, 20) for name in fields})

    def condition(place):
        return (f"x{place}", ">", 0.5) if place % 2 else (f"x{place}", "=", str(random.integers(3)))

    rules = [
        rule("yes", *map(condition, random.choice(200, 3, replace=False)), points=random.normal(0, 0.05))
        for _ in range(10_000)
    ]
    assert_agree(in_sql, model_of("scorecard", fields, {"no": 0, "yes": 0}, rules), table, tmp_path)


def test_a_table_name_is_only_a_name(dac, tmp_path):
    import duckdb

    def export(name):
        return dac("export", saved(SCORECARD, tmp_path), "--dialect", "duckdb", "--table", name)

    with duckdb.connect() as connection:
        connection.execute("""CREATE TABLE "v1.2; DROP ""t"" --" AS SELECT 'red' colour, 7 code, 3 age""")
        assert len(connection.execute(export('main."v1.2; DROP ""t"" --"').out).fetchall()) == 1
    assert "--table is 'a..b'" in export("a..b").err


def test_ranges_with_two_ends(in_sql, tmp_path):
    table = pa.table({"x": [*np.arange(0, 9, 0.5), None] * 2, "c": ["a"] * 19 + ["b"] * 19})
    rules = [
        rule("yes", ("x", ">", 2.0), ("x", "<=", 5.0), points=1),
        rule("yes", ("x", "<=", 7.0), ("c", "=", "a"), ("x", ">", 4.0), points=0.5),
        rule("yes", ("x", ">", 6.0), ("x", "<=", 1.0), points=9),  # no row meets this
        rule("yes", ("x", ">", 6.0), ("x", "<=", 3.0), ("c", "=", "b"), points=9),
    ]
    model = model_of("scorecard", {"x": "numeric", "c": "categorical"}, {"no": 0, "yes": 0}, rules)
    scores = assert_agree(in_sql, model, table, tmp_path)[:, 0]
    x, is_a = table["x"].to_numpy(), np.arange(38) < 19
    expected = ((x > 2) & (x <= 5)) + 0.5 * ((x > 4) & (x <= 7) & is_a)
    np.testing.assert_allclose(np.log(scores / (1 - scores)), expected, atol=1e-12)


def test_a_model_of_version_1_widens_a_single_precision_number(in_sql, tmp_path):
    table = pa.table({"x": pa.array([0.1, 0.05], pa.float32())})
    model = model_of(
        "scorecard", {"x": "numeric"}, {"no": 0, "yes": 0}, [rule("yes", ("x", ">", 0.1), points=1)]
    )
    assert assert_agree(in_sql, model, table, tmp_path)[0] == 0.5
    assert assert_agree(in_sql, reading(model, version=1), table, tmp_path)[0] > 0.7


def test_dates_are_read_onto_the_models_clock(in_sql, tmp_path):
    hours = np.random.default_rng(0).integers(0, 24 * 365 * 30, 60)
    later = pd.Timestamp("2015-01-01 00:40:07") + pd.to_timedelta(hours, "h")
    at = pd.Series(["2024-02-29 23:30:00", "2000-02-29 00:00:00", *later, None], dtype="datetime64[us]")
    instants = at.dt.tz_localize("UTC")
    columns = {
        "naive": at,
        "instant": instants,
        "on": pa.array(at.dt.date, pa.date32(), from_pandas=True),
        "offset": instants.dt.tz_convert("America/St_Johns").dt.strftime("%Y-%m-%dT%H:%M:%S.%f%z"),
        "zulu": at.dt.strftime("%Y-%m-%d %H:%MZ").fillna("NA"),
        "dmy": at.dt.strftime("%d/%m/%Y %H:%M").fillna("NaT"),
        "mdy": at.dt.strftime("%-m/%-d/%Y"),
        "compact": at.dt.strftime("%Y%m%d").astype("Int64"),
        "seconds": (at - pd.Timestamp(0)).dt.total_seconds().astype("Int64"),
        "millis": ((at - pd.Timestamp(0)).dt.total_seconds() * 1000).astype("Int64"),
        "clock": at.dt.strftime("%H:%M:%S"),
    }
    table = pa.table({name: pa.array(column) for name, column in columns.items()})
    table = table.cast(
        pa.schema([(f.name, pa.string() if f.type == pa.large_string() else f.type) for f in table.schema])
    )
    fields = dict.fromkeys(columns, "timestamp") | {"clock": "time"}
    conditions = [("hour(clock)", ">", 11)]
    for name in list(columns)[:-1]:
        conditions += [
            (f"{part}({name})", "=", value) for part, values in NAMED_PARTS.items() for value in values
        ]
        conditions += [(f"{part}({name})", ">", cut) for part in ("hour", "day") for cut in range(30)]
        conditions += [
            (f"year({name})", ">", 2030),
            (f"month({name})", "missing"),
            (f"day({name})", "missing"),
        ]
    orders = {"dmy": "dmy", "mdy": "mdy"}
    model = reading(points_for(conditions, fields), timezone="Australia/Adelaide", date_orders=orders)
    assert_agree(in_sql, model, table, tmp_path)


def test_an_unreadable_date_gives_no_score(in_sql, tmp_path):
    texts = ["2026-02-28", "2026-02-29", "1900-02-29", "2026-04-31", "2026-03-01 24:30", "01/02/2026", "soon"]
    model = reading(points_for([("weekday(on)", "=", "Monday")], {"on": "date"}), timezone="UTC")
    scores = in_sql(saved(model, tmp_path), pa.table({"on": texts}))[:, 0]
    assert np.isnan(scores).tolist() == [False] + [True] * 6


def test_the_users_marks_for_a_missing_value(in_sql, tmp_path):
    texts = ["NA", "it's gone", "-999", "-999.0", "", None, "7"]
    numbers = [float("nan"), -999, 7, None, 0, 1, 2]
    table = pa.table({"c": texts, "n_text": texts, "c_double": numbers, "n_double": numbers})
    fields = {name: "numeric" if name.startswith("n") else "categorical" for name in table.column_names}
    conditions = [
        *((name, "missing") for name in fields),
        ("c", "=", "NA"),
        ("n_text", "<=", 0),
        ("n_double", "<=", 0),
    ]
    model = reading(points_for(conditions, fields), missing=("", "it's gone", "-999"))
    assert_agree(in_sql, model, table, tmp_path)


def test_respelt_values(in_sql, tmp_path):
    named = ["Café Süd", "Straße", "MW", "mW", "aB", "Null", "7", "true", "Οδός", "한국", *HOSTILE]
    model = points_for([*(("c", "=", value) for value in named), ("c", "missing")], {"c": "categorical"})
    model = dataclasses.replace(model, profile={"c": ColumnProfile(common={"other": 0.5}, apart=("Ab",))})
    forms = [str, str.upper, str.lower, str.swapcase, functools.partial(unicodedata.normalize, "NFD")]
    forms += [lambda text: text.replace(" ", "\u00a0 "), lambda text: f"\u200b{text}\u3000"]
    others = ["\uff23afé Süd", "Cafe Sud", "Ab", "NULL", "nUll", "7.0", "TRUE", "tRue", "OTHER", None]
    table = pa.table({"c": [*(form(value) for value in named for form in forms), *others]})
    expected = assert_agree(in_sql, model, table, tmp_path)
    assert len(set(expected[: len(forms), 0])) == 1 and expected[0] != 0.5


def test_flags_in_other_words_and_milliseconds_of_1971(in_sql, tmp_path):
    scores = assert_agree(in_sql, *other_forms(), tmp_path)[:, 0]
    assert [len(set(scores[:end])) for end in (5, 7, 9)] == [1, 2, 4]


@pytest.mark.parametrize("form", [[], ["--readable"]])
def test_the_querys_columns_give_way_to_the_tables(form, dac, tmp_path):
    model = points_for(
        [("Points", ">", 1.0), ("score", ">", 1.0)], dict.fromkeys(("Points", "score"), "numeric")
    )
    done = dac("export", saved(model, tmp_path), "--dialect=duckdb", "--table=order", "--scale", *form)
    names, _ = ENGINES["duckdb"](None, pa.table({"Points": [2], "score": [0]}), lambda _: done.out)
    assert names == ["Points", "score", "dac_score", "dac_points"] and "is called dac_points" in done.err


@pytest.mark.parametrize("form", [[], ["--readable"]])
@pytest.mark.parametrize("engine", ENGINES)
def test_a_cutoff_adds_the_prediction(engine, form, request, dac, tmp_path):
    table = pa.table(
        {"n": [0, 1, 2], "colour": ["red", "blue", "blue"], "code": ["1", "1", "8"], "age": [1.0, 1.0, None]}
    )
    for model in (SCORECARD, PAPER):
        path = saved(dataclasses.replace(model, cutoff=0.24), tmp_path)
        names, rows = ENGINES[engine](
            request,
            table,
            lambda name, path=path: dac("export", path, "--dialect", engine, "--table", name, *form).out,
        )
        assert names[-2:] == ["score", "prediction"]
        assert [row[-1] for row in sorted(rows, key=lambda row: row[0])] == ["yes", "yes", "no"]
