import numpy as np
import pandas as pd
import pytest
from meaning_helpers import labels, moments, plans
from pipelines import trained
from sklearn.metrics import roc_auc_score

from dac_tasks import DACClassifier
from dac_tasks.artifacts.model_file import load_model

ROME = "Europe/Rome"


def month(random, first="2026-03-10", rows=3000):
    """Nights and weekends in Rome, whose clocks change on 29 March."""
    at = moments(random, rows, first).dt.tz_localize("UTC").dt.tz_convert(ROME)
    odds = 2.0 * (at.dt.weekday >= 5) + 2.0 * (at.dt.hour < 6) - 1.5
    return plans(random, rows, at=at).assign(y=labels(random, odds))


def local(pattern):
    return lambda at: at.dt.strftime(pattern)


def since_1970(unit):
    return lambda at: at.dt.as_unit(unit).astype("int64")


SPELLINGS = {
    "naive": lambda at: at.dt.tz_localize(None),
    "Tokyo": lambda at: at.dt.tz_convert("Asia/Tokyo").dt.as_unit("ms"),
    "Kathmandu as text": lambda at: at.dt.tz_convert("Asia/Kathmandu").astype(str),
    "Zulu": lambda at: at.dt.tz_convert("UTC").dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
    "mail": local("%a, %d %b %Y %H:%M:%S %z"),
    "web log": local("%d/%b/%Y:%H:%M:%S %z"),
    "American": local("%m/%d/%Y %I:%M %p"),
    "German": local("%d.%m.%Y %H:%M"),
    "British": local("%d/%m/%y %H:%M:%S"),
    "words": local("%B %d, %Y %H:%M"),
    "serial": lambda at: (at.dt.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1),
    "compact": local("%Y%m%d%H%M%S"),
    **{unit: since_1970(unit) for unit in ("s", "ms", "us", "ns")},
}


@pytest.fixture(scope="module")
def model():
    rows = month(np.random.default_rng(1))
    return DACClassifier(timezone=ROME).fit(rows[["at", "plan"]], rows["y"])


def test_rules_hold_next_month_and_read_as_words(model, random, tmp_path):
    new = month(random, "2026-05-01")
    assert roc_auc_score(new["y"], model.predict_proba(new)[:, 1]) > 0.74
    assert {"weekday(at) in {Saturday, Sunday}", "hour(at) <= 5"} <= set(model.rules_["when"][:6])
    model.save(tmp_path / "model.json")
    assert load_model(tmp_path / "model.json").description.timezone == ROME


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_is_found_and_gets_the_same_scores(name, model, desk, random):
    rows = month(random, rows=500)
    rows.loc[3, "at"] = pd.NaT
    written = rows.assign(at=SPELLINGS[name](rows["at"].dropna()).convert_dtypes())
    expected = model.predict_proba(rows)[:, 1]
    model.save(desk.model)
    np.testing.assert_array_equal(model.predict_proba(written)[:, 1], expected)
    for file in ("new.csv", "new.parquet"):
        np.testing.assert_allclose(desk.scores(written, name=file), expected, atol=1e-12)
        assert (
            desk.described(written.rename(columns={"at": "sold_at"}), file).fields["sold_at"] == "timestamp"
        )


def test_the_instants_that_spark_writes(model, spark, desk, random):
    rows = month(random, rows=300)
    spark.createDataFrame(rows).coalesce(1).write.parquet(str(desk.folder / "table"))
    model.save(desk.model)
    np.testing.assert_allclose(
        desk.scores(desk.folder / "table"), model.predict_proba(rows)[:, 1], atol=1e-12
    )


def test_dates_through_the_dag(spark, desk, random):
    rows = month(random).assign(order_id=np.arange(3000))
    settings = {"preset": "scorecard", "label": "y", "timezone": ROME, "folds": 2}
    run = trained(spark, desk.saved(rows), desk.folder / "out", **settings)
    assert run.summary()["auroc"] > 0.73
    assert any(
        f"on the clock of {ROME} (1): at" in line for line in run.validated(run.day).manifest["detected"]
    )
    desk.fit(rows, "--timezone", ROME)
    np.testing.assert_allclose(
        desk.dac("score", desk.folder / "out", desk.saved(rows)).column(), desk.scores(rows), atol=1e-3
    )


def test_a_date_that_reads_two_ways_names_the_setting(desk, random):
    days = moments(random, 900, "2026-03-01", days=12)
    rows = plans(random, 900, on=days.dt.strftime("%d/%m/%Y")).assign(
        y=labels(random, 3.0 * (days.dt.weekday > 4) - 2)
    )
    assert "--date-order dmy or mdy" in desk.fit(rows)
    assert "day first (1): on" in desk.fit(rows, "--date-order=dmy")
    iso = rows.assign(on=days.dt.date)
    np.testing.assert_array_equal(desk.scores(rows), desk.scores(iso))

    desk.fit(iso)
    unsettled = desk.score(rows)
    assert unsettled.status == 1 and "--date-order" in unsettled.err
    np.testing.assert_array_equal(desk.scores(rows, "--date-order=dmy"), desk.scores(iso))


def test_a_day_that_does_not_exist_is_malformed(model, desk):
    model.save(desk.model)
    rows = pd.DataFrame({"at": ["2026-02-28", "2026-02-30", "soon", "", "2026-03-01 25:00"], "plan": "pro"})
    scored = desk.score(rows, "--max-bad-share=1")
    assert np.isnan(scored.column()).tolist() == [False, True, True, False, True]
    assert "at is '2026-02-30', which is not a date" in scored.err


def test_what_only_resembles_a_date_is_left_alone(desk, random):
    columns = {
        "version": random.choice(["1.2.10", "10.11.12", "2.0.1"], 900),
        "ratio": random.choice(["1/2", "3/4"], 900),
        "month": random.choice(["may", "jun"], 900),
        "size": random.choice(["10-12", "8-10"], 900),
        "revenue": random.integers(1_600_000_000, 1_700_000_000, 900),
        "wait_time": random.integers(0, 50_000, 900),
        "part": random.integers(20_000_000, 20_999_999, 900) // 1000 * 1000,
    }
    found = desk.described(plans(random, 900, **columns))
    assert not found.date_parts and not found.timezone
    assert not desk.described(month(random), categorical="at").date_parts


def test_times_of_day_and_numbers_that_the_user_calls_dates(desk, random):
    at = moments(random, 900)
    rows = plans(random, 900, opens=at.dt.time, x=at.dt.as_unit("s").astype("int64"))
    for file in ("rows.csv", "rows.parquet"):
        found = desk.described(rows, file, dates="x")
        assert (found.fields["opens"], found.fields["x"]) == ("time", "timestamp")


@pytest.mark.parametrize(
    "binned",
    [
        lambda x: pd.cut(x, [-1, 30, 50, 100]),
        lambda x: pd.cut(x / 7, 4, right=False),
        lambda x: pd.qcut(x, 3),
        lambda x: pd.period_range("2026-01", periods=4, freq="M")[x // 25],
        lambda x: pd.period_range("2026-01", periods=4, freq="Q")[x // 25],
        lambda x: pd.period_range("2026-01", periods=4, freq="W")[x // 25],
        lambda x: pd.period_range("2026-01", periods=4, freq="D")[x // 25],
    ],
)
def test_periods_and_intervals_are_what_pandas_writes(binned, desk, random):
    x = random.integers(0, 100, 600)
    rows = pd.DataFrame({"bin": binned(x), "other": "a"})
    model = DACClassifier().fit(rows, labels(random, 4.0 * (x > 50) - 2))
    model.save(desk.model)
    expected = model.predict_proba(rows)[:, 1]
    assert np.ptp(expected) > 0.5
    np.testing.assert_allclose(desk.scores(rows), expected, atol=1e-12)
