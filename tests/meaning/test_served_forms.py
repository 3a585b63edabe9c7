"""A value that is served in another form than it was trained in gives the same score, or a notice."""

import pickle
import pickletools
import warnings
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from meaning_helpers import labels, plans

from dac_tasks import DACClassifier, DacError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def rows():
    random, count = np.random.default_rng(0), 1500
    frame = pd.DataFrame(
        {
            "debt": random.gamma(2, 2000, count).round(),
            "plan": random.choice(["basic", "plus", "pro"], count),
            "late": random.random(count) < 0.3,
            "idle": pd.to_timedelta(random.integers(0, 90, count), unit="D"),
            "born": pd.Timestamp("1940-01-01") + pd.to_timedelta(random.integers(0, 23_700, count), unit="D"),
        }
    )
    odds = (
        frame["debt"] / 2000 + (frame["plan"] == "pro") * 2 + frame["late"] * 2 + frame["idle"].dt.days / 20
    )
    return frame.assign(y=labels(random, odds + (frame["born"].dt.year - 1972) / 12 - 5.5))


def fitted(rows, **settings):
    return DACClassifier(max_rules=20, **settings).fit(rows.drop(columns="y"), rows["y"])


@pytest.fixture(scope="module")
def model(rows):
    model = fitted(rows)
    assert model.feature_importances_.min() > 0
    return model


TRAINED_AS = {
    "sparse": ("debt", lambda own: own.astype(pd.SparseDtype(float, 0.0))),
    "decimals and floats": ("debt", lambda own: [Decimal(one) if at % 9 else one for at, one in own.items()]),
    "fractions and ints": (
        "debt",
        lambda own: [(int if at % 2 else Fraction)(one) for at, one in own.items()],
    ),
    "string views": ("plan", lambda own: pd.arrays.ArrowExtensionArray(pa.array(own, pa.string_view()))),
    "flags filled with 0": ("late", lambda own: [one or (0 if at % 2 else False) for at, one in own.items()]),
    "durations in seconds": ("idle", lambda own: own.astype("timedelta64[s]")),
    "durations as pandas writes them": ("idle", lambda own: own.astype(str)),
    "years of two digits": ("born", lambda own: own.dt.strftime("%d-%b-%y")),
}
SERVED_AS = TRAINED_AS | {
    "flags as numbers": ("late", lambda own: own.astype(int)),
    "flags as floats": ("late", lambda own: own.astype(float)),
    "flags as PostgreSQL writes them": ("late", lambda own: own.map({True: "t", False: "f"})),
    "flags as words": ("late", lambda own: own.map({True: "Yes", False: "No"})),
    "durations in their unit": ("idle", lambda own: own.dt.days),
    "durations as categories": ("idle", lambda own: own.astype("category")),
    "durations in days of ISO 8601": ("idle", lambda own: "P" + own.dt.days.astype(str) + "D"),
    "durations in ISO 8601": ("idle", lambda own: own.map(pd.Timedelta.isoformat)),
    "durations as Python writes them": ("idle", lambda own: [str(one.to_pytimedelta()) for one in own]),
}


@pytest.mark.parametrize("form", TRAINED_AS)
def test_a_form_trains_the_same_model(form, rows, model):
    name, written = TRAINED_AS[form]
    other = fitted(rows.assign(**{name: written(rows[name])}))
    np.testing.assert_allclose(other.predict_proba(rows), model.predict_proba(rows))


@pytest.mark.parametrize("form", SERVED_AS)
def test_a_form_gets_the_same_scores_in_a_frame_and_alone(form, rows, model):
    name, written = SERVED_AS[form]
    served, expected = rows.assign(**{name: written(rows[name])}), model.predict_proba(rows)
    np.testing.assert_allclose(model.predict_proba(served), expected)
    alone = [model.predict_proba(row)[0] for row in served[:12].to_dict("records")]
    np.testing.assert_allclose(alone, expected[:12])


def test_a_duration_has_a_unit_that_the_file_keeps(rows, model, desk):
    assert "Durations (1): idle in days" in model.detected_
    model.save(desk.model)
    for name in ("new.csv", "new.parquet"):
        np.testing.assert_allclose(desk.scores(rows, name=name), model.predict_proba(rows)[:, 1])
    assert desk.described(rows.assign(idle=rows["idle"] / 10_000)).units == {"idle": "seconds"}
    assert desk.described(rows.assign(idle=np.where(rows["late"], "30 days", "60 days"))).units == {}
    for last, units in (("never", {}), ("NaT", {"idle": "days"})):
        assert desk.described(rows.assign(idle=[*rows["idle"].astype(str)[1:], last])).units == units


def test_durations_of_numpy_and_duckdb(rows, model):
    row = rows.iloc[0].to_dict()
    table = pa.Table.from_pylist([row | {"idle": pa.MonthDayNano([1, 20, 0])}])
    for served in (row | {"idle": np.timedelta64(50, "D")}, table):
        assert model.predict_proba(served) == pytest.approx(model.predict_proba(row | {"idle": 50}))


@pytest.mark.parametrize(
    ("years", "last"),
    [([1970, *range(2020, 2026)], None), ([1950, *range(2005, 2025)], 2036), (range(2030, 2066), None)],
)
def test_the_hundred_years_of_two_digits_cover_those_of_training(years, last, desk, random):
    rows = plans(random, 5 * len(years), opened=[f"{year}-06-15" for year in years] * 5)
    assert desk.described(rows).last_years.get("opened") == last


def test_accents_stored_apart_and_a_constant_column_change_no_score(rows):
    composed = rows.replace({"plan": {"pro": "pr\u00f6"}})
    other = rows.replace({"plan": {"pro": "pro\u0308"}}).assign(remark="checked")
    np.testing.assert_allclose(fitted(other).predict_proba(other), fitted(composed).predict_proba(composed))


@pytest.mark.parametrize("per_second", [10**3, 10**6, 10**9])
def test_a_time_since_1970_is_right_in_1971(per_second, rows, model):
    row = rows.iloc[0].to_dict() | {"born": "1971-08-13"}
    number = int(pd.Timestamp(row["born"]).timestamp()) * per_second
    assert model.predict_proba(row | {"born": number}) == pytest.approx(model.predict_proba(row))


def test_a_flag_that_is_declared_numeric_is_read_from_text(rows, desk):
    model = fitted(rows, numeric=["late"], increasing=["late"])
    model.save(desk.model)
    np.testing.assert_allclose(desk.scores(rows), model.predict_proba(rows)[:, 1])
    stray = rows.assign(debt=["True", *rows["debt"][1:]])
    assert "debt is 'True', which is not a number" in desk.score(stray).err


def test_the_index_of_a_frame_is_kept_and_is_no_value(rows, model):
    few = rows.sample(5, random_state=0)
    assert list(model.reasons(few, 1).index) == list(few.index)
    np.testing.assert_allclose(model.predict_proba(few.to_dict()), model.predict_proba(few))
    with pytest.raises(DacError, match="meta in X is a dict"):
        model.predict_proba(rows.iloc[0].to_dict() | {"meta": {"source": "web", "page": 2}})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"plan": "pro."}, r"plan holds a value that training never saw in 1 row: 'pro\.'"),
        ({"plan": "gold"}, "plan holds a value that training never saw"),
        ({"late": 2}, "late holds a value that training never saw"),
        ({"born": "2065-01-01"}, "born holds dates far from those of training in 1 row, as of the year 2065"),
    ],
)
def test_one_strange_value_is_named_alone_and_among_many(change, words, rows, model):
    records = rows.assign(born=rows["born"].astype(str), late=rows["late"] * 1).to_dict("records")
    for served in (records[0] | change, [*records, records[0] | change]):
        with pytest.warns(UserWarning, match=words):
            model.predict_proba(served)


def test_a_value_that_the_profiles_sample_missed_and_a_new_id_get_no_notice(desk, random, monkeypatch):
    monkeypatch.setattr("dac_tasks.rules.profile.building.SAMPLED_ROWS", 500)
    shops = random.integers(0, 300, 6000)
    rows = plans(random, 6000, shop=[f"s{one}" for one in shops])
    rows["y"] |= shops < 20
    rows.loc[:9, "plan"] = [f"rare {number}" for number in range(10)]
    desk.fit(rows)
    assert desk.score(rows.assign(shop=["new", *rows["shop"][1:]])).err == ""
    assert "shop holds a value that training never saw in 1 row: 's1.'" in (
        desk.score(rows.assign(shop=["s1.", *rows["shop"][1:]])).err
    )


@pytest.mark.parametrize("column", ["plan", "y"])
def test_training_names_a_full_stop(column, desk, random):
    rows = plans(random, 600).replace({"y": {0: "stays", 1: "goes"}})
    rows.loc[3, column] += "."
    assert f"or a full stop are kept apart, in {column} (" in desk.fit(rows)


def test_training_names_numbers_that_may_be_dates(desk, random):
    rows = plans(
        random, 600, joined=random.integers(44_000, 46_000, 600), salary=random.integers(3e4, 5e4, 600)
    )
    assert "serial dates, left as numbers (1): joined." in desk.fit(rows)
    assert "serial dates" not in desk.fit(rows, "--dates=joined")


def test_settings_of_the_other_preset_are_named(desk, random):
    rows = plans(random, 300)
    said = desk.fit(rows, "--min-support=0.1", "--min-chi2=9", "--max-rules=5")
    assert "The scorecard model does not use --min-support, --min-chi2." in said
    assert "does not use --tolerance" in desk.fit(
        rows, "--preset=paper", "--tolerance=0", "--min-support=0.1"
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        fitted(rows, min_confidence=0.9)
    assert ["`min_confidence`" in str(one.message) for one in caught] == [True]


def test_a_pickle_holds_one_class_of_dac(rows, model):
    """So that skops, with which MLflow saves an estimator, has that one to trust."""
    data = pickle.dumps(model)
    modules = {text for _, text, _ in pickletools.genops(data) if str(text).startswith("dac_tasks")}
    assert modules == {"dac_tasks.estimator"}
    np.testing.assert_array_equal(pickle.loads(data).predict_proba(rows), model.predict_proba(rows))


def test_a_spark_frame_is_told_where_to_go(spark):
    with pytest.raises(DacError, match="is a Spark DataFrame.*toArrow"):
        DACClassifier().fit(spark.range(2), [0, 1])
