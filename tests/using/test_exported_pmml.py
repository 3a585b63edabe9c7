"""The exported document in pypmml, against the scorer."""

import dataclasses
import functools
import json
import unicodedata
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from using_helpers import (
    HOSTILE,
    PAPER,
    SCORECARD,
    SET_VALUES,
    in_process,
    model_of,
    other_forms,
    points_for,
    reading,
    rule,
    saved,
    with_sets,
)

from dac_tasks.artifacts.model_file import load_model
from dac_tasks.description import NAMED_PARTS
from dac_tasks.modelling.scoring_files import score_names
from dac_tasks.reading.typed.values import MISSING_MARKS
from dac_tasks.rules.model import ColumnProfile


@pytest.fixture(scope="module", params=["pypmml", "jpmml"])
def engine(request):
    """From a document's path and rows to the output fields of each."""
    if request.param == "pypmml":
        import pypmml

        def with_pypmml(path, rows):
            loaded = pypmml.Model.fromFile(path)
            assert loaded.outputNames[0] == "score"
            return json.loads(loaded.predict(json.dumps(rows)))  # which keeps every digit, as frames do not

        yield with_pypmml
        pypmml.Model.close()
    else:
        from jpmml_evaluator import make_evaluator
        from jpmml_evaluator.py4j import Py4JBackend

        def with_jpmml(path, rows):
            loaded = make_evaluator(path, backend="py4j").verify()
            outputs = [field.getName() for field in loaded.getOutputFields()]
            found, _ = loaded.evaluateAll(pd.DataFrame(rows, dtype=object), error_col=None, parallelism=1)
            return found[outputs]  # with no score for a row that it refuses

        yield with_jpmml
        Py4JBackend.destroyGateway()


@pytest.fixture
def in_pmml(engine, dac, tmp_path):
    """A frame of the output fields."""

    def run(model, table, *flags):
        exported = dac("export", saved(model, tmp_path), "--format", "pmml", *flags)
        assert exported.status == 0, exported.err
        root = ElementTree.fromstring(exported.out.encode())
        assert (root.tag, root.get("version")) == ("{http://www.dmg.org/PMML-4_4}PMML", "4.4")
        assert all(len(schema) for schema in root.iterfind(".//{*}MiningSchema"))  # as the standard asks
        (tmp_path / "model.pmml").write_text(exported.out, encoding="utf-8", newline="")
        return pd.DataFrame(engine(str(tmp_path / "model.pmml"), table.to_pylist()))

    return run


def assert_agree(in_pmml, model, table):
    found, expected = in_pmml(model, table), in_process(model, table)
    assert list(score_names(model)) + ["prediction"] == sorted(
        found, key=[*score_names(model), "prediction"].index
    )
    np.testing.assert_allclose(found[list(score_names(model))].astype(float), expected, rtol=0, atol=1e-9)
    return found


def test_real_rows(in_pmml, criteo_scorecard, criteo_rows):
    model = load_model(criteo_scorecard)
    model = dataclasses.replace(model, rules=model.rules[:3000])
    found = assert_agree(in_pmml, model, criteo_rows.slice(0, 100))
    assert found["score"].nunique() == 100
    assert found["prediction"].tolist() == np.where(found["score"] > 0.5, "1", "0").tolist()


@pytest.mark.parametrize(("values", "classes"), [("odd", "ny"), ("odd", "pqr"), ("ids", "ny")])
def test_sets_and_their_complements(in_pmml, values, classes):
    model, table = with_sets(SET_VALUES[values], tuple(classes))
    assert assert_agree(in_pmml, model, table)["score"].nunique() > 100


def test_values_are_read_as_the_reader_reads_them(in_pmml):
    texts = [
        "7",
        "7.0",
        " 7\t",
        "\u00a07\r\n",
        "7.00",
        "07",
        "-3.0",
        "True",
        "TRUE",
        "true",
        "None",
        "na",
        "  ",
    ]
    columns = {
        "text": [*texts, *MISSING_MARKS, None],
        "whole": [7, -3, 12_000_000, 0, None],
        "double": [7.0, 1.5, None],
        "flag": [True, False, None],
        "n_text": ["0.7", "7", "7.000001", "70E-1", "NONE", "-", None, *MISSING_MARKS],
        "n_double": [0.7, float(np.float32(0.7)), np.nextafter(0.7, 1), 7.0, -1.0, 1e300, None],
    }
    table = pa.table({name: (values * 30)[:30] for name, values in columns.items()})
    fields = {name: "numeric" if name.startswith("n_") else "categorical" for name in columns}
    tests = {
        "categorical": [
            ("=", value) for value in ("7", "-3", "0", "1.5", "12000000", "true", "false", "None")
        ],
        "numeric": [(sign, at) for sign in ("<=", ">") for at in (0.0, float(np.float32(0.7)), 0.7, 7.0)],
    }
    conditions = [(name, *test) for name, kind in fields.items() for test in (*tests[kind], ("missing",))]
    assert_agree(in_pmml, points_for(conditions, fields), table)


def test_hostile_text_stays_text(in_pmml):
    texts = [*HOSTILE, "a\rb\tc", "]]> &amp;"]
    labels, table = texts[:3], pa.table({name: [*texts, "other", None] for name in texts})
    rules = [rule(labels[at % 3], (text, "=", text), points=1 + at / 10) for at, text in enumerate(texts)]
    rules.append(rule(labels[0], (texts[0], "missing"), (texts[1], "missing"), points=-1))
    model = model_of("scorecard", dict.fromkeys(texts, "categorical"), dict.fromkeys(labels, 0), rules)
    assert assert_agree(in_pmml, model, table)["score"].nunique() == table.num_rows
    profiled = dataclasses.replace(model, profile=dict.fromkeys(texts, ColumnProfile()))
    assert_agree(in_pmml, profiled, table)


def test_respelt_values_and_the_users_marks(in_pmml):
    named = ["Café Süd", "Straße", "MW", "mW", "aB", "Null", "NA", "7", "true", "Οδός", "한국"]
    fields = {"c": "categorical", "n": "numeric"}
    model = points_for(
        [*(("c", "=", v) for v in named), ("c", "missing"), ("n", "missing"), ("n", "<=", 0)], fields
    )
    model = dataclasses.replace(model, profile={"c": ColumnProfile(common={"other": 0.5}, apart=("Ab",))})
    forms = [str, str.upper, str.lower, str.swapcase, functools.partial(unicodedata.normalize, "NFD")]
    forms += [lambda text: text.replace(" ", "\u00a0 "), lambda text: f"\u200b{text}\u3000"]
    values = [
        *(form(value) for value in named for form in forms),
        "Ab",
        "7.0",
        "tRue",
        "gone",
        "-999.0",
        None,
    ]
    table = pa.table({"c": values, "n": ([-999.0, -1.0, 2.0, None] * 30)[: len(values)]})
    assert_agree(in_pmml, reading(model, missing=("", "gone", "-999")), table)


def test_dates(in_pmml):
    hours = np.random.default_rng(0).integers(0, 24 * 365 * 120, 150)
    edges = [
        "2024-02-29 23:30",
        "2000-02-29 00:00",
        "2100-03-01 00:10",
        "2025-12-31 23:59",
        "2023-02-28 12:00",
    ]
    at = pd.Series(
        [*edges, *pd.Timestamp("1975-01-01 00:40:07") + pd.to_timedelta(hours, "h"), None],
        dtype="datetime64[us]",
    )
    columns = {
        "naive": at.dt.strftime("%Y-%m-%dT%H:%M:%S.000"),
        "on": at.dt.strftime("%Y-%m-%d").fillna(""),
        "offset": at.dt.tz_localize("UTC")
        .dt.tz_convert("America/St_Johns")
        .dt.strftime("%Y-%m-%dT%H:%M:%S%z"),
        "zulu": at.dt.strftime("%Y-%m-%d %H:%MZ").fillna("NA"),
        "dmy": at.dt.strftime("%d/%m/%Y %H:%M").fillna("NaT"),
        "mdy": at.dt.strftime("%-m/%-d/%Y"),
        "millis": ((at - pd.Timestamp(0)).dt.total_seconds() * 1000).astype("Int64"),
        "clock": at.dt.strftime("%H:%M:%S"),
    }
    conditions = [("hour(clock)", ">", 11)]
    for name in list(columns)[:-1]:
        conditions += [(f"{part}({name})", "=", v) for part, values in NAMED_PARTS.items() for v in values]
        conditions += [(f"{part}({name})", ">", cut) for part in ("hour", "day") for cut in range(31)]
        conditions += [(f"year({name})", ">", year) for year in range(1975, 2100)]
        conditions += [(f"month({name})", "missing"), (f"day({name})", "missing")]
    model = points_for(conditions, dict.fromkeys(columns, "timestamp") | {"clock": "time"}, spread=0.03)
    table = pa.table({name: pa.array(column) for name, column in columns.items()})
    assert_agree(in_pmml, reading(model, timezone="UTC", date_orders={"dmy": "dmy", "mdy": "mdy"}), table)


def test_an_unreadable_date_gives_no_score(in_pmml):
    model = reading(points_for([("weekday(on)", "=", "Monday")], {"on": "date"}), timezone="Europe/Rome")
    table = pa.table({"on": ["2026-02-28", None, "2026-02-29", "01/02/2026", "soon", "2026-02-28 23:30Z"]})
    assert in_pmml(model, table)["score"].isna().tolist() == [False] * 2 + [True] * 4


SMALL = pa.table(
    {"colour": ["red", "blue", None, "red"], "code": [7, 8, 9, 8], "age": [31.0, None, 2.0, None]}
)


@pytest.mark.parametrize("rules", [slice(0), slice(3, 4), slice(None)])
@pytest.mark.parametrize("positive", ["no", "yes"])
def test_small_models(in_pmml, rules, positive):
    assert_agree(
        in_pmml, dataclasses.replace(SCORECARD, rules=SCORECARD.rules[rules], positive=positive), SMALL
    )


def test_whole_points(in_pmml, dac, tmp_path):
    SMALL.to_pandas().to_csv(tmp_path / "rows.csv", index=False)
    found = in_pmml(SCORECARD, SMALL, "--scale")
    printed = dac("score", tmp_path / "model.json", tmp_path / "rows.csv", "--scale")
    assert found["points"].tolist() == printed.column("points").tolist()
    np.testing.assert_allclose(found["score"], printed.column(), rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (PAPER, "paper preset"),
        (
            reading(points_for([("hour(at)", ">", 3)], {"at": "timestamp"}), timezone="Asia/Tokyo"),
            "at on the clock of Asia/Tokyo",
        ),
        (points_for([("score", ">", 3)], {"score": "numeric"}), "column score has the name of an output"),
        (points_for([("c", "=", "a\x01")], {"c": "categorical"}), "'a\\x01' holds a control character"),
    ],
)
def test_what_cannot_be_expressed_is_refused_by_name(model, words, dac, tmp_path):
    result = dac("export", saved(model, tmp_path), "--format", "pmml")
    assert (result.status, result.out) == (1, "") and words in result.err and "model.json" in result.err


def test_flags_in_other_words_and_milliseconds_of_1971(in_pmml):
    assert len(set(assert_agree(in_pmml, *other_forms())["score"])) == 4


def test_the_prediction_follows_a_cutoff(in_pmml):
    table = pa.table({"colour": ["red", "blue", "blue"], "code": ["8", "8", "8"], "age": [1.0, 1.0, None]})
    found = assert_agree(in_pmml, dataclasses.replace(SCORECARD, cutoff=0.25), table)
    assert found["prediction"].tolist() == ["yes", "yes", "no"]
