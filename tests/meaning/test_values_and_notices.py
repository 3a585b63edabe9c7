import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest
from meaning_helpers import labels, moments, plans

from dac_tasks import DACClassifier
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.settings import Settings
from dac_tasks.stages.score import score


def rated(random, odds, rows=3000):
    values = random.choice(list(odds), rows)
    return pd.DataFrame({"value": values, "other": "x", "y": labels(random, [odds[one] for one in values])})


def scores_of(desk, *values):
    return desk.scores(pd.DataFrame({"value": values, "other": "x"})).tolist()


def test_the_user_says_what_is_missing(desk, random):
    rows = rated(random, {"NA": 2.5, "ZA": 0, "unknown": -2.5, "": -2.5})
    desk.fit(rows)
    assert len(set(scores_of(desk, "NA", ""))) == 1
    assert "Missing: an empty field, unknown" in desk.fit(rows, "--missing=unknown")
    namibia, unknown, empty = scores_of(desk, "NA", "unknown", "")
    assert namibia > 0.85 and unknown == empty < 0.15
    for marks in ("", []):
        model = DACClassifier(missing=marks).fit(rows[["value"]], rows["y"])
        assert model.predict_proba({"value": "NA"})[0, 1] > 0.85


def test_a_number_may_mean_missing(desk, random):
    age = np.where(random.random(2000) < 0.2, -999, random.integers(18, 80, 2000))
    rows = pd.DataFrame({"value": age, "other": "x", "y": labels(random, np.where(age < 0, 2, age / 20 - 3))})
    desk.fit(rows, "--missing=-999,none given")
    assert len(set(scores_of(desk, "-999", "-999.0", "", "none given", "NaN"))) == 1
    assert scores_of(desk, "-999")[0] > 0.8 > 0.3 > scores_of(desk, "-998")[0]


@pytest.mark.parametrize("preset", ["paper", "scorecard"])
def test_a_respelt_value_is_the_known_one(preset, desk, random):
    desk.fit(rated(random, {"Café Süd": 2, "Straße": -2, "MW": 3, "mW": -3, "other": 0}), "--preset", preset)
    retyped = [
        "CAFÉ SÜD",
        unicodedata.normalize("NFD", "café süd"),
        "Café\u00a0Süd",
        "Café  Süd",
        "\uff23afé\u3000Süd",
    ]
    assert set(scores_of(desk, *retyped)) == set(scores_of(desk, "Café Süd"))
    assert scores_of(desk, "STRASSE") == scores_of(desk, "Straße")
    unknown, *unlike = scores_of(desk, "never seen", "Cafe Sud", "CaféSüd", "Café-Süd", "mw", "Mw")
    assert set(unlike) == {unknown}
    assert scores_of(desk, "MW")[0] > unknown > scores_of(desk, "mW")[0]


def test_a_value_that_training_saw_apart_stays_apart_without_a_rule_of_its_own(desk, random):
    rows = rated(random, {"aB": 3, "c": -1, "d": -1, "e": -1, "f": -1})
    rows.loc[0, "value"] = "Ab"
    assert "kept apart, in value ('Ab' and 'aB')" in desk.fit(rows, "--max-rules=1")
    assert [rule.when[0].value for rule in load_model(desk.model).rules] == ["aB"]
    assert scores_of(desk, "Ab") == scores_of(desk, "never seen") != scores_of(desk, "aB")


@pytest.mark.parametrize(
    "written", [("0E+00", "1E+00"), ("0.000000000000000000e+00", "1.000000000000000000e+00")]
)
def test_a_label_in_scientific_notation(written, desk, random):
    rows = plans(random, 300)
    desk.fit(rows.assign(y=np.where(rows.index % 2, np.array(written)[rows["y"]], rows["y"].astype(str))))
    assert load_model(desk.model).classes == ("0", "1")


@pytest.mark.parametrize("header", [True, False])
def test_the_last_column_before_a_trailing_separator(header, desk, random):
    path = desk.folder / "rows.csv"
    path.write_text(
        plans(random, 300, age=np.arange(300) % 40).to_csv(index=False, header=header, lineterminator=",\n")
    )
    assert desk.dac("fit", path, "--label", "-1", "--model", desk.model).status == 0
    assert load_model(desk.model).description.label == ("y" if header else "col2")


def orders(random, rows, first="2026-02-01"):
    zips, price, user = (
        random.integers(1001, 1040, rows),
        random.lognormal(3, 0.7, rows),
        random.zipf(1.2, rows),
    )
    at, rare = moments(random, rows, first), np.where(random.random(rows) < 0.1, "yes", None)
    odds = (zips % 5 - 2) * 0.7 + np.log(price) - 3 + (user == 1) + (at.dt.hour < 6) + (rare == "yes")
    columns = {"zip": [f"{code:05}" for code in zips], "price": price.round(2), "at": at, "rare": rare}
    return pd.DataFrame(columns | {"user": [f"u{number}" for number in user], "y": labels(random, odds)})


@pytest.fixture(scope="module")
def model():
    rows = orders(np.random.default_rng(1), 6000)
    return DACClassifier().fit(rows.drop(columns="y"), rows["y"])


FAULTS = {
    "lost zeros": ("zip", lambda column: column.astype(int), "does not know"),
    "half renamed": ("zip", lambda column: column.mask(column > "01020", "Z" + column), "does not know"),
    "hashed anew": ("user", lambda column: column + "x", "does not know"),
    "emptied": ("zip", lambda column: None, "is missing in 100%"),
    "half emptied": ("price", lambda column: column[::2], "is missing in 50%"),
    "no dates": ("at", lambda column: None, "is missing in 100%"),
    "cents": ("price", lambda column: column * 100, "mostly larger"),
    "thousands": ("price", lambda column: column / 1000, "mostly smaller"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_scoring_names_the_column_that_has_changed(fault, model, desk, random):
    name, change, words = FAULTS[fault]
    rows = orders(random, 2000)
    rows[name] = change(rows[name])
    with pytest.warns(UserWarning, match=f"The column {name} .*{words}") as heard:
        model.predict_proba(rows)
    model.save(desk.model)
    scored = desk.score(rows)
    assert scored.status == 0 and len(heard) == scored.err.count("The column") == 1
    assert f"The column {name} " in scored.err


def test_the_scoring_job_logs_it(model, spark, desk, random, capsys):
    model.save(desk.model)
    path = desk.saved(orders(random, 500).assign(price=lambda rows: rows["price"] * 100))
    score(spark, Settings(input=path, output=desk.folder / "out", settle_seconds=0), str(desk.model), [])
    assert "The column price has moved to another scale" in capsys.readouterr().err


@pytest.mark.parametrize("rows", [1, 5, 30, 300, 5000])
def test_ordinary_rows_get_no_notice(rows, model, random):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        for _ in range(10):
            new = orders(random, rows, "2027-06-01")
            model.predict_proba(new.assign(price=new["price"] * 1.2, user=new["user"].str.upper()))
    assert [str(one.message) for one in heard] == []


def test_a_row_of_totals_is_no_row(desk, random):
    rows = plans(random, 200, shop=random.choice(["Total", "Shell"], 200), litres=random.integers(5, 60, 200))
    for litres, expected in ((rows["litres"].sum(), 200), (40, 201)):
        path = desk.saved(rows)
        path.write_text(f"{path.read_text()}Total,{litres},,\n")
        desk.fit(path, "--max-bad-share=0.1")
        assert len(desk.scores(path)) == expected
