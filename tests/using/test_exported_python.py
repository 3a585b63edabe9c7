"""The exported module, run where there is nothing but the standard library, against `dac score`."""

import dataclasses
import datetime
import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from using_helpers import (
    HOSTILE,
    PAPER,
    SCORECARD,
    SET_VALUES,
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
from dac_tasks.rules.model import ColumnProfile

CALLER = """
import pickle, sys
sys.path.insert(0, ".")
import exported

def result(row):
    try:
        return [getattr(exported, name)(row) for name in sys.argv[1:]]
    except ValueError as error:
        return str(error)

pickle.dump(list(map(result, pickle.load(sys.stdin.buffer))), sys.stdout.buffer)
"""


def called(folder, rows, *functions):
    """Isolated, and without site-packages."""
    command = [sys.executable, "-I", "-S", "-W", "error", "-c", CALLER, *functions]
    return pickle.loads(subprocess.check_output(command, input=pickle.dumps(rows), cwd=folder))


@pytest.fixture
def agreeing(dac, tmp_path):
    def compare(model, table, *flags):
        """Gives the scores, with NaN for the rows that both refuse."""
        path = saved(model, tmp_path)
        assert dac("export", path, "--format", "python", "--to", tmp_path / "exported.py", *flags).status == 0
        pq.write_table(table, tmp_path / "rows")
        more = ["reasons"] * (model.preset == "scorecard") + ["points"] * bool(flags)
        own = ["--verbatim", "--max-bad-share", 1, *["--reasons", 3] * bool(more), *flags]
        expected = dac("score", path, tmp_path / "rows", *own)
        found = called(tmp_path, table.to_pylist(), "score", "prediction", *more)
        scores = [np.nan if isinstance(one, str) else one[0] for one in found]
        np.testing.assert_allclose(scores, expected.column(), rtol=0, atol=1e-9)
        for one, row in zip(found, expected.rows, strict=True):
            if row["score"]:
                reasons = list(filter(None, (row.get(f"reason_{at}") for at in (1, 2, 3))))
                assert one[1:] == [row["prediction"], reasons, int(row.get("points", 0))][: len(one) - 1]
        return np.array(scores)

    return compare


@pytest.mark.parametrize("classes", [("no", "yes"), ("a", "b", HOSTILE[1])])
def test_sets_and_awkward_text(agreeing, classes):
    model, table = with_sets([*SET_VALUES["odd"], "'''\"\"\"", "\u202eevil\x00\u2028"], classes)
    assert len(set(agreeing(model, table))) > 50


def test_points_and_the_cutoff(agreeing):
    model, table = with_sets(SET_VALUES["odd"])
    assert len(set(agreeing(dataclasses.replace(model, cutoff=0.3), table, "--scale"))) > 20


@pytest.mark.parametrize("vote", ["max", "min", "mean"])
def test_the_papers_vote(agreeing, vote):
    rows = [(colour, code) for colour in ("red", " red", "blue", None) for code in (7.0, 8.0, 9.0, None)]
    table = pa.table(list(map(list, zip(*rows, strict=True))), ["Colour", "code"])
    assert len(set(agreeing(dataclasses.replace(PAPER, vote=vote), table))) > 4


def test_names_and_notes_stay_text(agreeing):
    names = [*HOSTILE, 'x"""\nraise SystemExit(1)', "coding: utf-7\r1/0"]
    rules = [
        rule("yes", (name, "=", name), points=0.1 * at + 0.1, note=name) for at, name in enumerate(names)
    ]
    model = model_of("scorecard", dict.fromkeys(names, "categorical"), {"no": 0, "yes": 0}, rules)
    scores = agreeing(model, pa.table({name: [name, "other"] for name in names}))
    assert scores[0] > 0.99 and scores[1] == 0.5


def test_other_spellings_of_a_value(agreeing):
    assert len(set(agreeing(*other_forms()))) == 4
    model = points_for([("city", "=", own) for own in ("Köln", "New York", "ab")], {"city": "categorical"})
    model = dataclasses.replace(model, profile={"city": ColumnProfile(apart=("AB",))})
    cities = ["KO\u0308LN", "new  york", "ab", "AB", "Ab", "NA", None]
    assert len(set(agreeing(model, pa.table({"city": cities})))) == 4


@pytest.mark.parametrize(
    ("values", "refused"),
    [
        (["31", " 30 ", "$1,200", "(5)", "45%", "1e2", "inf", "-", "n/a", "-999", "none", None, "old"], 1),
        ([31.0, float("nan"), -999.0, 1e300, None], 0),
        ([Decimal("30.00"), Decimal("30.01"), None], 0),
        ([True, False, None], 0),
    ],
)
def test_numbers_and_marks(agreeing, values, refused):
    table = pa.table({"age": values, "code": values, "colour": ["red"] * len(values)})
    assert np.isnan(agreeing(reading(SCORECARD, missing=("", "-999")), table)).sum() == refused


def test_durations(agreeing):
    model = points_for([("idle", ">", 1.0), ("idle", ">", 2.0), ("idle", "missing")], {"idle": "numeric"})
    lengths = [datetime.timedelta(hours=hours) for hours in (3, 30, 50)]
    for values in ([*lengths, None], ["3:00:00", "1 days 06:00:00", "P2DT2H", None]):
        assert len(set(agreeing(reading(model, units={"idle": "days"}), pa.table({"idle": values})))) == 4


DATES = {
    "text": [
        *("2026-03-01", "2026-03-29T00:30:00Z", "2026-07-01 23:59:60", "2026/3/8 7:05 pm", "20260302"),
        *("2026-12-31T23:30:00-05:00", "03/04/2026", "25/04/26 12:00 am", "Tue, 3 Nov 2026 10:00:00 GMT"),
        *("March 5th, 2026", "1.2.2026", "1772323200", "1772323200000", "46082", "2026年3月4日", "NaT", None),
        *("2026-02-30", "soon"),
    ],
    "dates": [datetime.date(2026, 3, 1), datetime.date(1950, 12, 31), None],
    "instants": [datetime.datetime(year, 6, 30, 22, 30, tzinfo=datetime.UTC) for year in (2026, 2050)],
    "clocks": [datetime.datetime(2026, 6, 30, 22, 30), datetime.datetime(2026, 7, 1)],
    "numbers": [20260301, 20260302134500, 1772323200, 46082, None, 7],
}


@pytest.mark.parametrize(("form", "refused"), list(zip(DATES, (2, 0, 0, 0, 1), strict=True)))
def test_dates(agreeing, form, refused):
    named = [(f"{part}(at)", "=", name) for part, names in NAMED_PARTS.items() for name in names]
    cuts = {"hour": range(24), "day": range(31), "year": (2000, 2030)}
    cut = [(f"{part}(at)", ">", float(at)) for part, own in cuts.items() for at in own]
    model = reading(
        points_for(named + cut, {"at": "timestamp"}), timezone="Europe/Rome", date_orders={"at": "dmy"}
    )
    assert np.isnan(agreeing(model, pa.table({"at": DATES[form]}))).sum() == refused


def test_real_rows(agreeing, criteo_scorecard, criteo_paper, criteo_rows):
    for model in (criteo_scorecard, criteo_paper):
        assert len(set(agreeing(load_model(model), criteo_rows.slice(0, 150)))) > 20


def test_a_bad_row_is_refused_with_its_cause_and_no_other_file_is_overwritten(dac, tmp_path):
    path, target = saved(SCORECARD, tmp_path), tmp_path / "exported.py"
    target.write_text("print('mine')")
    assert "is not a DAC export" in dac("export", path, "--format", "python", "--to", target).err
    target.write_text(dac("export", path, "--format", "python").out)
    rows = [{"colour": "red", "code": 7}, {"colour": "red", "code": 7, "age": "old"}]
    assert called(tmp_path, rows, "score") == [
        "The row lacks age. Give it, as None if its value is missing.",
        "age is 'old', which is not a number.",
    ]
