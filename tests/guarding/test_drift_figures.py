"""Drift between samples, without Spark."""

import functools
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from scipy.stats import entropy

from dac_tasks.description import WEIGHT, Description
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.rules.drift.comparison import compare
from dac_tasks.rules.drift.reference import Reference, reference_of
from dac_tasks.rules.drift.samples import DriftSample
from dac_tasks.rules.encoding import compact
from dac_tasks.settings import Settings

ROWS = 8_000


def sample(day=0, kinds=None, **columns):
    rows = pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})
    fields = {f.name: "numeric" if f.type == pa.float64() else "categorical" for f in rows.schema}
    fields = {name: kind for name, kind in fields.items() if name != WEIGHT} | {"y": "label"} | (kinds or {})
    labelled = rows.append_column("y", pa.array(np.resize(["no", "yes"], len(rows))))
    return DriftSample(labelled, Description("table", fields), np.broadcast_to(day, len(rows)))


def figures(*days):
    """Of the last day, after a run on each of the others."""
    reference, found = reference_of(days[0]), {}
    for day in days[1:]:
        stored = Reference.from_json(json.loads(json.dumps(reference.to_json(), allow_nan=False)))
        found = {column["column"]: column for column in compare(stored, day)}
        json.dumps(found, allow_nan=False)
        reference = reference_of(day).with_turnover({name: one["turnover"] for name, one in found.items()})
    return found


def drifted(*days, gate=0.25):
    return {name for name, one in figures(*days).items() if one["psi"] > max(gate, one["chance"])}


def test_psi_agrees_with_an_independent_calculation():
    random = np.random.default_rng(0)

    def frame(mean, shares, missing):
        amount = np.where(random.random(ROWS) < missing, np.nan, random.normal(mean, 1, ROWS))
        return pd.DataFrame(
            {"amount": amount, "colour": random.choice(["r", "g", "b", None], ROWS, p=shares)}
        )

    before, now = frame(0, [0.5, 0.3, 0.1, 0.1], 0.05), frame(0.6, [0.2, 0.3, 0.3, 0.2], 0.15)
    found = figures(sample(0, **before), sample(1, **now))
    edges = [-np.inf, *before.amount.quantile(np.arange(1, 10) / 10, interpolation="lower"), np.inf]
    for name, binned in (
        ("amount", lambda rows: pd.cut(rows.amount, edges)),
        ("colour", lambda rows: rows.colour),
    ):
        e, a = (binned(rows).astype(str).value_counts(normalize=True).sort_index() for rows in (before, now))
        # PSI is the Kullback-Leibler divergence taken both ways.
        assert found[name]["psi"] == pytest.approx(entropy(e, a) + entropy(a, e), rel=2e-3)
        assert found[name]["missing"] == pytest.approx([before[name].isna().mean(), now[name].isna().mean()])
    assert list(found) == ["colour", "amount", "y"]


def test_a_weight_counts_as_so_many_rows():
    before = sample(0, colour=["r", "g"] * 500)
    weighted = sample(1, colour=["r", "g"] * 500, **{WEIGHT: [3.0, 1.0] * 500})
    repeated = sample(1, colour=["r", "r", "r", "g"] * 500)
    assert figures(before, weighted)["colour"]["psi"] == pytest.approx(np.log(3) / 4)
    assert figures(before, repeated)["colour"]["psi"] == pytest.approx(np.log(3) / 4)


def test_new_values_are_unknown_and_an_empty_bin_gives_a_finite_index():
    found = figures(sample(0, colour=["r", "g"] * 500), sample(1, colour=["r", "g", "g", "pink"] * 250))[
        "colour"
    ]
    assert found["unknown"] == pytest.approx([0, 0.25])
    assert found["psi"] == pytest.approx(0.25 * np.log(2) + (0.25 - 0.0005) * np.log(0.25 / 0.0005))


def draws(day, values, skew=0.0):
    chances = np.arange(1, values + 1) ** -skew
    return np.random.default_rng(day).choice(values, ROWS, p=chances / chances.sum())


TURNING_OVER = {
    "an id for each row": lambda day: [f"r{day}-{row}" for row in range(ROWS)],
    "sessions": lambda day: [f"s{day}-{n}" for n in draws(day, 1_500)],
    "few campaigns": lambda day: [f"c{day}-{n}" for n in draws(day, 30)],
    "skewed campaigns": lambda day: [f"c{day}-{n}" for n in draws(day, 500, 1.0)],
    "half of the ads": lambda day: [f"a{n}-{day * (n % 2)}" for n in draws(day, 200, 0.7)],
    "a few of the ads": lambda day: [f"a{n}-{day * (n % 12 == 3)}" for n in draws(day, 60, 0.5)],
    "ids beside a default": lambda day: [f"d{day}-{n}" if n % 3 else "none" for n in draws(day, 100)],
    "a batch a day": lambda day: [f"batch-{day}"] * ROWS,
    "a counter": lambda day: day * 1e6 + draws(day, 2_000),
    "a clock": lambda day: 1.7e9 + 86_400 * day + draws(day, 800_000) / 10,
    "the day's number": lambda day: np.full(ROWS, float(day)),
}


@pytest.mark.parametrize("column", TURNING_OVER.values(), ids=TURNING_OVER)
def test_what_turns_over_every_day_is_no_drift(column):
    days = [sample(day, x=column(day)) for day in range(4)]
    window = sample(np.repeat([0, 1, 2], ROWS), x=np.concatenate([column(day) for day in range(3)]))
    for earlier in (days[2:3], days[:3], [window]):
        assert not drifted(*earlier, days[3], gate=0.1)
    emptied = sample(3, x=pa.nulls(ROWS, days[0].rows["x"].type))
    assert drifted(*days[:3], emptied) == {"x"}


def shops(day, spelling="s{}", values=100):
    return sample(day, x=[spelling.format(n) for n in draws(day, values, 0.8)])


CHANGES = {
    "a steady column with new codes": [shops(0), shops(1), shops(2, "t{}")],
    "another spelling": [shops(0), shops(1, "S{}")],
    "few values renamed": [shops(0, values=4), shops(1, "t{}", 4)],
    "one default for all": [shops(0), shops(1, "t0")],
    "one large value renamed": [
        sample(day, x=[f"s{n}" if n > 40 else name for n in draws(day, 100)]) for day, name in enumerate("ab")
    ],
    "a counter in a new unit": [
        sample(day, x=(day * 1e4 + draws(day, 2_000)) * unit) for day, unit in enumerate((1, 1, 100))
    ],
    "whole numbers in a new unit": [
        sample(day, x=(18.0 + draws(day, 60)) * unit) for day, unit in enumerate((1, 100))
    ],
    "numbers become words": [sample(0, x=draws(0, 50) * 1.0), shops(1)],
    "a column that is gone": [shops(0), sample(1, other=draws(1, 5) * 1.0)],
}


@pytest.mark.parametrize("days", CHANGES.values(), ids=CHANGES)
def test_a_change_that_looks_like_turnover_is_drift(days):
    assert drifted(*days) == {"x"}


def test_a_kind_that_is_guessed_otherwise_or_a_column_left_out_is_no_drift():
    numbers, codes = sample(0, x=draws(0, 12) * 1.0), sample(1, x=list(map(str, draws(1, 12))))
    assert not drifted(numbers, codes, gate=0.02) and not drifted(codes, numbers, gate=0.02)
    assert "x" not in figures(numbers, sample(1, {"x": "ignored"}, x=draws(1, 3) * 1.0))


@pytest.fixture(scope="module")
def criteo(shared):
    @functools.cache
    def read(day):
        return read_labelled([shared / "data" / "criteo-kaggle" / f"day_{day}.gz"], Settings())

    def of(day, change=lambda rows: rows.slice(0, ROWS)):
        rows = compact(change(read(day).rows)).combine_chunks()
        return DriftSample(rows, read(day).description, np.full(len(rows), day))

    return of


def test_all_of_criteos_days_are_stable(criteo):
    days = [criteo(day, lambda rows: rows) for day in range(6)]
    assert not any(drifted(*days[max(0, last - 2) : last + 1], gate=0.02) for last in range(1, 6))


def test_every_swap_of_criteos_categories_names_both_columns(criteo):
    reference, day = reference_of(criteo(0)), criteo(1)
    names = day.description.named("categorical")
    for step in range(1, len(names)):
        source = dict(zip(np.roll(names, step).tolist(), names, strict=True))
        rows = pa.table({name: day.rows[source.get(name, name)] for name in day.rows.column_names})
        found = compare(reference, DriftSample(rows, day.description, day.days))
        assert {one["column"]: one["remark"] for one in found if one["psi"] > 0.25} == {
            name: f"holds the values of {other}" for name, other in source.items()
        }


def test_each_of_criteos_counts_is_stopped_if_rescaled_and_each_column_if_empty(criteo):
    before, day = criteo(0), criteo(1)
    for names, change in (
        (day.description.named("numeric"), lambda column: pc.multiply(column, 100)),
        (day.description.features, lambda column: pa.nulls(ROWS, column.type)),
    ):
        rows = pa.table(
            {n: change(day.rows[n]) if n in names else day.rows[n] for n in day.rows.column_names}
        )
        assert drifted(before, DriftSample(rows, day.description, day.days)) == set(names)


@pytest.mark.parametrize("sizes", [(ROWS, 50), (ROWS, 300), (50, 1_000), (200, 200)])
def test_the_noise_of_a_small_day_is_no_drift(criteo, sizes):
    random = np.random.default_rng(0)
    for _ in range(5):
        days = [
            criteo(day, lambda rows, n=n: rows.take(random.choice(len(rows), n, False)))
            for day, n in enumerate(sizes)
        ]
        assert not drifted(*days, gate=0.1)
