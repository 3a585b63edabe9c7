"""Quantities, codes, keys and free text."""

import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from meaning_helpers import labels, plans
from sklearn.metrics import roc_auc_score

from dac_tasks import DACClassifier, DacError

ROWS = 4000


@pytest.mark.parametrize("trained_as", ["float32", "float64"])
def test_every_type_of_number_gets_the_same_scores(trained_as, random):
    rows = pd.DataFrame(
        {"dose": random.integers(1, 12, ROWS) / 10, "ratio": random.integers(1, 9, ROWS) * 0.05}
    )
    y = labels(random, 4.0 * (rows["dose"] > 0.3) - 3.0 * (rows["ratio"] > 0.2) - 1)
    model, texts = DACClassifier().fit(rows.astype(trained_as), y), rows.map("{:.2f}".format)
    expected = model.predict_proba(rows)
    assert roc_auc_score(y, expected[:, 1]) > 0.8
    for form in (rows.astype("float32"), rows.astype("float32").astype("float64"), texts, texts.map(Decimal)):
        np.testing.assert_array_equal(model.predict_proba(form), expected)


@pytest.mark.parametrize("name", ["rows.csv", "rows.parquet"])
@pytest.mark.parametrize("first", [2**53, 1_500_000_000_000_000_000, -(2**62)])
def test_long_ids_never_merge(first, name, desk, random):
    shop = random.integers(0, 30, ROWS)
    rows = pd.DataFrame(
        {"shop": pd.array(first + shop, "Int64"), "y": labels(random, 3.0 * (shop % 2) - 1.5)}
    )
    rows.loc[:20, "shop"] = None
    desk.fit(desk.saved(rows, name), "--preset=paper")
    scores = DACClassifier.load(desk.model).predict_proba(rows)[:, 1]
    assert roc_auc_score(rows["y"], scores) > 0.78


def rough(random, values):
    return random.normal(0, 1.2, values.max() + 1)[values]


NUMBERS = {  # a column's name: its values, their log-odds, and its kind
    "x1": (lambda r: r.integers(100, 160, ROWS), rough, "categorical"),
    "branch": (lambda r: r.choice(r.integers(1000, 90_000, 150), ROWS), rough, "categorical"),
    "store_id": (lambda r: r.integers(1, 40, ROWS), lambda r, x: 0.0 * x, "categorical"),
    "x2": (lambda r: r.integers(100, 160, ROWS), lambda r, x: (x - 130) / 10, "numeric"),
    "x3": (lambda r: r.integers(0, 60, ROWS), lambda r, x: np.sin(x / 5) * 2, "numeric"),
    "x4": (lambda r: r.integers(10, 70, ROWS), lambda r, x: 4.0 * (x >= 18) - 3 - 3 * (x == 65), "numeric"),
    "x5": (lambda r: r.integers(0, 60, ROWS), lambda r, x: 0.0 * x, "numeric"),
    "x6": (lambda r: r.integers(1990, 2026, ROWS), rough, "numeric"),
    "x8": (lambda r: np.maximum(r.integers(-3000, 900, ROWS), -1), lambda r, x: 3.0 * (x > 0) - 3, "numeric"),
    "x9": (lambda r: r.zipf(1.5, ROWS) % 5000, lambda r, x: 4.0 * (x > 20) - 4, "numeric"),
    "salary": (lambda r: r.choice(r.integers(20_000, 90_000, 80), ROWS), rough, "numeric"),
    "x7": (lambda r: r.permutation(10**7)[:ROWS], lambda r, x: x / 3e6 - 1.5, "numeric"),
    "amount": (lambda r: np.sort(r.permutation(10**6)[:ROWS]), lambda r, x: x / 3e5 - 1.5, "numeric"),
}


@pytest.mark.parametrize("name", NUMBERS)
def test_the_evidence_tells_codes_from_quantities(name, desk, random):
    draw, odds, kind = NUMBERS[name]
    values = draw(random)
    rows = plans(random, ROWS, **{name: values}).assign(y=labels(random, odds(random, values)))
    for file in ("rows.csv", "rows.parquet"):
        assert desk.described(rows, file).fields[name] == kind
    assert desk.described(rows, numeric=name).fields[name] == "numeric"


KEYS = {
    "customer_id": lambda random: np.arange(ROWS) + 7000,
    "x": lambda random: random.permutation(ROWS),
    "reference": lambda random: random.permutation(10**7)[:ROWS],
    "token": lambda random: [str(uuid.UUID(bytes=random.bytes(16))) for _ in range(ROWS)],
    "mail": lambda random: [f"u{number}@example.org" for number in range(ROWS)],
    "big": lambda random: 2**60 + random.permutation(ROWS),
}


@pytest.mark.parametrize("name", KEYS)
def test_a_key_is_no_feature_and_comes_back(name, desk, random):
    rows = plans(random, ROWS, age=random.integers(18, 80, ROWS)).sort_values("y")
    rows.insert(1, name, KEYS[name](random))
    assert f"returned with the scores (1): {name}. To learn from one" in desk.fit(rows, "--preset=paper")
    rows["age"] = rows["age"].astype(str).mask(np.arange(ROWS) == 7, "forty")
    for file in ("new.csv", "new.parquet"):
        found = desk.score(rows, name=file).rows
        assert [row[name] for row in found] == list(map(str, rows[name]))
        assert [place for place, row in enumerate(found) if not row["score"]] == [7]
    assert len(desk.scores(rows.drop(columns=name))) == ROWS


def test_a_misshapen_row_keeps_a_key_that_stands_before_the_damage(desk, random):
    rows = plans(random, 200, id=np.arange(200))
    desk.fit(rows)
    path = desk.saved(rows)
    path.write_text(path.read_text().replace("\n7,", "\n7,too,many,"))
    found = desk.score(path, "--max-bad-share=0.1").rows
    assert (found[7]["id"], found[7]["score"]) == ("7", "")


def test_what_only_resembles_a_key_stays_a_feature(desk, random):
    columns = {
        "user_id": [f"u{number}" for number in random.integers(0, ROWS, ROWS)],
        "reading": random.normal(size=ROWS),
        "complaint_id": [f"c{number}" if number % 9 == 0 else None for number in range(ROWS)],
        "answer": random.choice(["I do not wish to say so", "It was much as I had hoped"], ROWS),
    }
    assert desk.described(plans(random, ROWS, **columns)).features == [*columns, "plan"]
    assert desk.described(plans(random, ROWS, x=np.arange(ROWS)), numeric="x").features == ["x", "plan"]


def test_free_text_is_left_out_with_a_note(desk, random):
    words = ["late", "parcel", "broken", "great", "never", "again", "thanks", "slow", "refund", "fine"]
    rows = plans(random, 1000, review=[" ".join(random.choice(words, 7)) for _ in range(1000)])
    assert "Free text, left out (1): review" in desk.fit(rows)
    assert "review" not in desk.score(rows).rows[0]
    with pytest.warns(UserWarning, match="Free text.*review.*`categorical`"):
        model = DACClassifier().fit(rows[["review", "plan"]], rows["y"])
    assert model.feature_importances_.tolist() == [0, 1]


@pytest.mark.parametrize("names", [[10, 20, 30], [2, 0, 1], [0, 1, 2], [2024, "2025", 1.5]])
def test_columns_named_by_numbers_are_matched_by_name(names, random):
    rows = pd.DataFrame(random.normal(size=(500, 3)), columns=names)
    model = DACClassifier().fit(rows, labels(random, 3 * rows[names[0]]))
    expected = model.predict_proba(rows)
    np.testing.assert_array_equal(model.predict_proba(rows[names[::-1]]), expected)
    np.testing.assert_array_equal(model.predict_proba(rows.to_numpy()), expected)
    np.testing.assert_array_equal(model.predict_proba(rows[names[::-1]].to_dict("records")[3]), expected[3:4])
    with pytest.raises(DacError, match="lacks the column"):
        model.predict_proba(rows.rename(columns={names[0]: 99}))


def test_a_dict_may_hold_missing_values_and_a_date(random):
    days = pd.Timestamp("2026-01-01") + pd.to_timedelta(random.integers(0, 90, 900), unit="D")
    rows = plans(random, 900, on=days, age=random.normal(40, 9, 900))
    model = DACClassifier().fit(
        rows.drop(columns="y"), labels(random, 3.0 * (days.weekday > 4) - rows["age"] / 20)
    )
    row = {"on": days[0].date(), "age": None, "plan": float("nan"), "extra": "x"}
    expected = model.predict_proba(rows[:1].assign(age=np.nan, plan=None))
    np.testing.assert_array_equal(model.predict_proba(row), expected)
