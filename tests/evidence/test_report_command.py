import dataclasses
import json

import numpy as np
import pytest
from evidence_helpers import TRUE_MODEL, as_csv, as_file, fading, loans
from sklearn.metrics import precision_score, roc_auc_score

from dac_tasks.description import Description
from dac_tasks.rules.evidence import slicing


@pytest.fixture
def report(dac, tmp_path):
    def run(frame, *flags, model=TRUE_MODEL, command="report"):
        done = dac(command, as_file(model, tmp_path), as_csv(frame, tmp_path), "--json", *flags)
        assert done.status == 0, done.err
        return json.loads(done.out)

    return run


def true_scores(frame):
    return 1 / (1 + np.exp(2 - 1.5 * (frame["plan"] == "a") - (frame["debt"] > 50)))


@pytest.mark.parametrize("is_weighted", [False, True])
def test_segments_and_periods_agree_with_scikit_learn(report, is_weighted):
    frame = loans().assign(w=np.random.default_rng(0).integers(0, 4, 6_000) if is_weighted else 1)
    frame.loc[:299, "region"] = None
    flags = ["--by", "region,plan", "--order-by", "day", *["--weight", "w"] * is_weighted]
    found = report(frame, *flags, model=dataclasses.replace(TRUE_MODEL, cutoff=0.3))
    keys = frame["region"].fillna("None"), frame["plan"], frame["day"].dt.strftime("%Y-%m")
    for slices, key in zip([*found["segments"].values(), found["periods"]], keys, strict=True):
        assert len(slices) == key.nunique()
        for one in slices:
            rows = frame[key == str(one.get("period") or one["value"])]
            scores, weighted = true_scores(rows), {"sample_weight": rows["w"]}
            assert one["rows"] == rows["w"].sum()
            assert one["auroc"] == pytest.approx(roc_auc_score(rows["y"], scores, **weighted))
            assert one["mean_score"] == pytest.approx(np.average(scores, weights=rows["w"]))
            expected = precision_score(rows["y"], scores >= 0.3, zero_division=0, **weighted)
            assert (one["decisions"]["precision"] or 0) == pytest.approx(expected)


def test_a_right_model_gets_no_warning_and_evaluate_has_the_same_figures(report):
    found = report(loans(), "--by", "region", "--order-by", "day")
    assert found["warnings"] == [] and {check["verdict"] for check in found["rule_checks"]} == {"holds"}
    assert report(loans(), "--by", "region", "--order-by", "day", command="evaluate").items() <= found.items()


def test_a_segment_and_periods_where_the_model_fails_are_named(report):
    frame = loans(12_000, plan_points=lambda rows: np.where(rows["region"] == "west", -0.5, 1.5))
    flaws = {one["value"]: one["flaws"] for one in report(frame, "--by", "region")["segments"]["region"]}
    assert flaws == {"north": [], "south": [], "west": ["worse", "too high"]}
    warnings = report(loans(20_000, plan_points=fading), "--order-by", "day")["warnings"]
    assert "The model ranks clearly worse where day is 2025-10, 2025-11, 2025-12." in warnings


@pytest.mark.parametrize(("points", "verdict"), [(0, "weaker"), (-1.5, "reversed"), (3, "stronger")])
def test_a_rule_whose_points_no_longer_hold(report, points, verdict):
    frame = loans(plan_points=points)
    first, second = report(frame)["rule_checks"]
    own = frame[frame["plan"] == "a"]
    assert (first["rows"], first["rate"]) == (len(own), pytest.approx(own["y"].mean()))
    assert (first["training_rate"], first["verdict"], second["verdict"]) == (0.48, verdict, "holds")


def test_a_rate_that_shifts_for_all_rows_breaks_no_rule(report):
    found = report(loans(), model=dataclasses.replace(TRUE_MODEL, base=(0.0, -1.5)))
    assert {check["verdict"] for check in found["rule_checks"]} == {"holds"}
    assert [line[:24] for line in found["warnings"]] == ["The scores are too high:"]


def test_groups_widen_the_interval_and_a_baseline_is_paired(report, tmp_path):
    frame = loans(500).assign(customer=range(500))
    once, repeated = report(frame), report(frame.loc[frame.index.repeat(9)], "--group", "customer")
    assert repeated["auroc_interval"] == pytest.approx(once["auroc_interval"], abs=0.004)
    weaker = as_file(dataclasses.replace(TRUE_MODEL, rules=TRUE_MODEL.rules[:1]), tmp_path, "weaker.json")
    baseline = report(loans(), "--baseline", weaker)["baseline"]
    assert 0 < baseline["gain_interval"][0] < baseline["gain"] < baseline["gain_interval"][1] < 0.1


@pytest.mark.parametrize(
    ("written", "periods"),
    [
        (lambda day: day.dt.strftime("%d/%m/%Y"), ["2025-01", "2025-12"]),
        (lambda day: day.dt.strftime("%Y-%m"), ["2025-01", "2025-12"]),
        (lambda day: day.dt.strftime("%Y%m%d"), ["2025-01", "2025-12"]),
        (lambda day: day.dt.quarter, ["1", "4"]),
        (lambda day: day.dt.dayofyear, ["from 1", "from 329"]),
    ],
)
def test_the_order_may_be_written_in_many_ways(report, written, periods):
    frame = loans()
    found = report(frame.assign(day=written(frame["day"])), "--order-by", "day")["periods"]
    assert [found[0]["period"], found[-1]["period"]] == periods
    assert sum(one["rows"] for one in found) == len(frame)


def test_a_column_of_ids_is_pooled_and_one_class_is_said(report, monkeypatch):
    monkeypatch.setattr(slicing, "KEPT_VALUES", 1_000)
    found = report(loans().assign(key=np.arange(6_000), y=0), "--by", "key")
    *named, rest = found["segments"]["key"]
    assert (len(named), rest["is_rest"], rest["rows"]) == (200, True, 5_800)
    assert found["auroc"] is None and "All rows are of one class" in found["warnings"][0]


@pytest.mark.parametrize(
    ("dropped", "flags", "said"),
    [
        (["y"], [], "has no label column (y)"),
        ([], ["--by", "regon"], "no such column. Did you mean region?"),
        ([], ["--order-by", "plan"], "Name a column of dates or numbers"),
        ([], ["--to", "rows.csv"], "is an input, and would be overwritten"),
    ],
)
def test_bad_input_is_named(dac, tmp_path, monkeypatch, dropped, flags, said):
    monkeypatch.chdir(tmp_path)
    done = dac(
        "report", as_file(TRUE_MODEL, tmp_path), as_csv(loans(200).drop(columns=dropped), tmp_path), *flags
    )
    assert (done.status, done.out) == (1, "") and said in done.err


def test_the_group_of_training_counts_only_if_every_file_has_it(dac, tmp_path):
    fields = TRUE_MODEL.description.fields | {"region": "group"}
    grouped = dataclasses.replace(TRUE_MODEL, description=Description("table", fields))
    files = as_csv(loans(500), tmp_path), as_csv(loans(500, 1).drop(columns="region"), tmp_path, "b.csv")
    result = dac("evaluate", as_file(grouped, tmp_path), *files, "--json")
    assert result.status == 0 and json.loads(result.out)["rows"] == 1000
