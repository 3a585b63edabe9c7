"""`dac fit --from-model` and the estimator, on synthetic days."""

import copy
import itertools
import json

import numpy as np
import pandas as pd
import pytest
from keeping_helpers import conditions, day, rule_on, saved, stored
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from dac_tasks import DACClassifier
from dac_tasks.cli.main import main

DAYS = [day(seed) for seed in range(7)]
FIRST, MOVED = pd.concat(DAYS[:5]), pd.concat(DAYS[1:6])


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    FIRST.to_parquet(folder / "rows.parquet", index=False)
    assert main(["fit", str(folder / "rows.parquet"), "--model", str(folder / "model.json")]) == 0
    return stored(folder / "model.json")


@pytest.fixture
def model(first):
    return copy.deepcopy(first)


@pytest.fixture
def refit(dac, tmp_path):
    """Gives the new model, or None, and what was said."""
    numbers = itertools.count()

    def run(start, rows, *flags):
        rows.to_csv(source := tmp_path / "rows.csv", index=False)
        target = tmp_path / f"{next(numbers)}.json"
        result = dac(
            "fit", source, "--from-model", saved(start, tmp_path / "start.json"), "--model", target, *flags
        )
        assert (result.status == 0) == target.exists()
        return (stored(target) if target.exists() else None), result.err

    return run


def test_on_the_same_rows_nothing_changes(model, refit):
    assert len(model["rules"]) == 4
    new, said = refit(model, FIRST.sample(frac=1, random_state=0).iloc[:, ::-1])
    assert (new["rules"], new["base"]) == (model["rules"], model["base"])
    assert "has seen all these rows" in said and "0 added, 0 removed, 0 altered, 4 kept. 0.00%" in said


def test_new_rows_of_only_the_commoner_class_are_not_taken_for_seen(model, refit):
    label = FIRST.columns[-1]
    others = day(9)[lambda rows: rows[label] == FIRST[label].mode()[0]]
    new, said = refit(model, pd.concat([FIRST, others]))
    assert "has seen all these rows" not in said and new["base"] != model["base"]


def test_a_model_that_does_not_remember_its_rows_knows_them_by_its_figures(model, refit):
    short = model | {"training": {}, "rules": model["rules"][:2]}
    assert conditions(refit(short, FIRST)[0]) == conditions(short)
    assert conditions(refit(short, MOVED)[0]) == conditions(model)


def test_a_rule_whose_effect_is_gone_leaves(model, refit):
    for seed in range(10, 16):
        model, _ = refit(model, day(seed, plan=0))
    assert len(model["rules"]) == 3 and "plan" not in str(conditions(model))


def test_a_moved_window_keeps_the_rules_and_names_the_new_rows(model, refit):
    new, said = refit(model, MOVED)
    assert conditions(new) == conditions(model) and new["rules"] != model["rules"]
    (start, end), held_out = (new["training"]["continued"][key] for key in ("seen", "held_out"))
    assert start == 0 and 16_000 <= end < 16_400
    assert f"rows {end + 1:,} to 20,000" in said and 1_700 < held_out["rows"] < 2_100


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (DAYS[6], "all 4,000 rows"),
        (MOVED[::-1], "rows 1 to 3,"),
        (MOVED.sample(frac=1, random_state=0), "It cannot be told"),
        (DAYS[2], "It cannot be told"),
    ],
)
def test_it_says_which_rows_are_new_or_that_it_cannot_tell(model, refit, rows, words):
    new, said = refit(model, rows)
    assert words in said and ("may be too high" in said) == ("cannot" in words)
    assert conditions(new) == conditions(model)


@pytest.mark.parametrize("window", [1, 5])
def test_a_turned_rule_and_a_new_one_are_found_within_two_runs(model, refit, window):
    days, new = [*DAYS[:5], *(day(seed, plan=-1.2, kiosk=1.5) for seed in (10, 11))], model
    for end in (6, 7):
        new, _ = refit(new, pd.concat(days[end - window : end]))
    assert rule_on(model, "plan")["points"] > 1 and rule_on(new, "plan")["points"] < -0.8
    added = rule_on(new, "channel", "device")
    assert sorted(added["when"]) == [["channel", "=", "kiosk"], ["device", "=", "tablet"]]
    assert added["points"] > 0.5 and len(new["rules"]) == 5 and {*conditions(model)} < {*conditions(new)}


def test_a_new_value_joins_a_set_which_keeps_its_note(model, refit):
    rule_on(model, "region")["note"] = "the coast"
    rows = pd.concat([*DAYS[2:5], day(10, 8_000, regions=("r1", "r2", "r8"), known_regions=9)])
    new, said = refit(model, rows)
    assert rule_on(new, "region")["when"] == [["region", "in", ["r1", "r2", "r8"]]]
    assert rule_on(new, "region")["note"] == "the coast" and "region gained {r8}" in said


def test_few_new_rows_move_the_points_less_than_they_would_alone(model, refit):
    def distance(new):
        return np.linalg.norm(
            [a["points"] - b["points"] for a, b in zip(new["rules"], model["rules"], strict=True)]
        )

    blank = model | {"rules": [{"when": rule["when"], "label": "1"} for rule in model["rules"]]}
    kept, alone = (refit(start, day(20, 300), "--max-changes", 0)[0] for start in (model, blank))
    assert distance(kept) < distance(alone) / 2


@pytest.mark.parametrize("most", [0, 1, 2])
def test_max_changes_caps_the_rules_that_enter(model, refit, most):
    model["rules"] = [rule_on(model, "plan")]
    assert len(refit(model, FIRST, "--max-changes", most)[0]["rules"]) == 1 + most


def test_a_lower_cap_removes_the_weakest_unpinned_rules_and_is_handed_on(model, refit):
    rule_on(model, "channel")["pinned"] = True
    short, _ = refit(model, MOVED, "--max-rules", 2)
    assert {rule["when"][0][0] for rule in short["rules"]} == {"plan", "channel"}
    assert len(refit(short, DAYS[6])[0]["rules"]) == 2


def test_a_model_written_by_hand_gets_its_points_and_keeps_its_wording(dac, refit, tmp_path):
    rules = [
        {"when": [["age", ">", 60.5]], "label": "1"},
        {"when": [["plan", "not in", ["free", "yearly"]]], "label": "0"},
        {"when": [["plan", "=", "montly"]], "label": "1"},
        {"when": [["age", ">", 60.5]], "label": "1", "note": "twice"},
    ]
    fields = {"age": "numeric", "plan": "categorical", "y": "label"}
    head = {
        "format": "dac-model",
        "version": 3,
        "preset": "scorecard",
        "positive": "1",
        "base": {"0": 0, "1": 0},
    }
    written = head | {"description": {"dataset": "table", "fields": fields}, "rules": rules}
    assert "dac fit --from-model" in dac("rules", saved(written, tmp_path / "hand.json")).err
    new, said = refit(written, FIRST, "--max-changes", 0)
    assert [(rule["when"], rule["label"]) for rule in new["rules"]] == [
        (r["when"], r["label"]) for r in rules[:3]
    ]
    assert [rule["points"] for rule in new["rules"]] == pytest.approx([0.85, -1.1, 0], abs=0.1)
    assert new["rules"][0]["note"] == "twice" and "No training row matches plan=montly" in said
    assert len(refit(written, FIRST)[0]["rules"]) == 5


def test_pins_notes_and_bars_last_through_later_fits(model, refit):
    idle = {
        "when": [["spend", ">", 77.7]],
        "label": "1",
        "points": 0.33333,
        "pinned": "points",
        "note": "policy",
    }
    removed = rule_on(model, "region") | {"note": "unfair"}
    model["rules"] = [rule_on(model, "plan") | {"pinned": True}, rule_on(model, "age"), idle]
    model["barred"] = {"columns": ["age"], "pairs": [["channel", "device"]], "rules": [removed]}
    new, said = refit(model, FIRST)
    assert "Removed, as the column age is barred: age > 60" in said
    for seed in (10, 11):
        new, _ = refit(new, day(seed, 8_000, plan=0, kiosk=2))
    assert rule_on(new, "spend").items() >= idle.items() and rule_on(new, "spend")["support"] > 0
    assert rule_on(new, "plan")["pinned"] is True and abs(rule_on(new, "plan")["points"]) < 0.3
    tested = [{one[0] for one in rule["when"]} for rule in new["rules"]]
    assert {"channel"} in tested and {"region"} not in tested
    assert not any("age" in own or {"channel", "device"} <= own for own in tested)
    assert new["barred"] == model["barred"] | {
        "rules": [{key: removed[key] for key in ("when", "label", "note")}]
    }


def test_a_bar_is_warned_of_until_a_fit_has_removed_its_rules(model, refit, dac, tmp_path):
    barred, warning = model | {"barred": {"columns": ["age"]}}, "age is barred, but the rule still scores"
    new, said = refit(barred, FIRST)
    before, after = (
        dac("export", saved(one, tmp_path / "m.json"), "--format", "python") for one in (barred, new)
    )
    assert before.status == 0 and warning in before.err and warning not in said + after.err


def test_a_fit_tells_the_points_of_a_rule_that_had_none(model, refit):
    del rule_on(model, "age")["points"]
    new, said = refit(model, FIRST, "--max-changes", 0)
    assert said.count("your rule") == 1
    assert f"your rule has {rule_on(new, 'age')['points']:+.2f} points for 1: age > 60" in said


def test_a_removed_rule_comes_back_unless_it_is_barred(model, refit):
    model["rules"].remove(removed := rule_on(model, "age"))
    assert rule_on(refit(model, FIRST)[0], "age")["when"] == removed["when"]
    new, _ = refit(model | {"barred": {"rules": [{"when": removed["when"]}]}}, FIRST)
    assert conditions(new) == conditions(model)


def test_a_column_that_is_barred_from_conjunctions_may_stand_alone(model, refit):
    new, _ = refit(model | {"barred": {"conjunctions": ["device"]}}, day(10, 8_000, kiosk=2))
    assert rule_on(new, "device") and all(
        len({one[0] for one in r["when"]} & {"device", "channel"}) < 2 for r in new["rules"]
    )


def test_a_bar_outlasts_the_absence_of_its_column(model, refit):
    assert "lacks the column age, which rule" in refit(model, MOVED.drop(columns="age"))[1]
    without, _ = refit(model | {"barred": {"columns": ["age"]}}, MOVED.drop(columns="age"))
    again, _ = refit(without, DAYS[6])
    assert again["barred"] == {"columns": ["age"]} and len(again["rules"]) == 3


@pytest.mark.parametrize(
    ("edit", "flags", "words"),
    [
        ({"barred": {"columns": ["age"]}}, [], "the rule is pinned, but the column age is barred"),
        ({"barred": {"rules": [{"when": [["age", ">", 60]]}]}}, [], "it is among the barred rules"),
        ({"barred": {"columns": ["aeg"]}}, [], '"aeg" is an unknown column. Did you mean "age"?'),
        ({"barred": {"pairs": [["age"]]}}, [], "is no pair"),
        ({"barred": {"rules": [{"when": [["age", ">", 1]], "why": ""}]}}, [], '"why" is an unknown key'),
        ({}, ["--ignore", "age"], "is pinned, but the column age is now ignored"),
        ({}, ["--decreasing", "age"], "is pinned, but the score must be monotone in age"),
        ({}, ["--positive", "0"], "scores the class '1'"),
        ({}, ["--max-rules", 2, "--max-changes", 1], "cannot bring them down"),
        ({}, ["--preset", "paper"], "cannot start from a model"),
    ],
)
def test_a_contradiction_is_refused_by_name(model, refit, edit, flags, words):
    rule_on(model, "age")["pinned"] = "points"
    new, said = refit(model | edit, DAYS[0][:300], *flags)
    assert new is None and words in said


def test_kinds_class_and_directions_are_handed_on(dac, refit, tmp_path):
    def renamed(rows):
        return rows.rename(columns={"y": "left"}).assign(floor=rows.age % 3, at="01/02/2026")

    renamed(DAYS[0]).to_csv(tmp_path / "first.csv", index=False)
    flags = [
        "--label",
        "left",
        "--positive",
        "0",
        "--categorical",
        "floor",
        "--ignore",
        "spend",
        "--date-order",
        "mdy",
        "--decreasing",
        "age",
    ]
    dac("fit", tmp_path / "first.csv", "--model", tmp_path / "first.json", *flags)
    old = stored(tmp_path / "first.json")
    turned = renamed(DAYS[1]).assign(age=108 - DAYS[1].age).rename(columns={"plan": "Plan"})
    new, _ = refit(old, turned, "--max-changes", 0)
    assert new["description"] == old["description"]
    assert (new["positive"], new["monotone"]) == ("0", {"age": "decreasing"})
    assert -0.3 < rule_on(new, "age")["points"] * (1 if rule_on(new, "age")["when"][0][1] == ">" else -1) <= 0


def test_pins_and_notes_are_shown_and_stay_text(dac, model, tmp_path):
    rule_on(model, "plan").update(pinned=True, note="=<b>{{ x }}\nDROP TABLE t; */")
    path = saved(model | {"barred": {"pairs": [["age", "plan"]]}}, tmp_path / "noted.json")
    DAYS[0].query("plan == 'monthly'")[:1].to_csv(tmp_path / "row.csv", index=False)
    for command in (["rules", path], ["effects", path], ["explain", path, tmp_path / "row.csv"]):
        assert "plan=monthly  [pinned: =<b>{{ x }}\\nDROP" in dac(*command).out
    assert "Barred together: age and plan." in dac("rules", path).err
    assert any(rule.get("pinned") for rule in json.loads(dac("rules", path, "--json").out))
    assert any(row["note"].startswith("'=<b>") for row in dac("rules", path, "--csv").rows)
    page = dac("effects", path, "--html").out
    assert "pinned: =&lt;b&gt;{{ x }}" in page and "Barred together" in page
    for form in ([], ["--readable"]):
        lines = dac("export", path, "--dialect", "duckdb", "--table", "t", *form).out.splitlines()
        assert [line for line in lines if "DROP" in line] == [
            "-- plan=monthly [pinned: =<b>{ { x }} DROP TABLE t; * /]"
        ]


def test_the_estimator_starts_from_a_path_or_an_estimator(model, refit, tmp_path):
    path, (rows, labels) = saved(model, tmp_path / "model.json"), (MOVED.drop(columns="y"), MOVED.y)
    by_path = clone(DACClassifier(from_model=path)).fit(rows, labels)
    by_estimator = DACClassifier(from_model=DACClassifier.load(path)).fit(rows.to_numpy(), labels.to_numpy())
    expected = sorted(rule["points"] for rule in refit(model, MOVED)[0]["rules"])
    assert sorted(by_path.rules_.points) == sorted(by_estimator.rules_.points) == expected
    with pytest.raises(NotFittedError, match="give its path"):
        clone(by_estimator).fit(rows, labels)


@pytest.mark.parametrize("kind", ["weights", "groups", "classes", "subsample"])
def test_weights_groups_classes_and_subsamples_are_continued(kind):
    def fitted(rows, **settings):
        labels = rows.y + 2 * (rows.y == 0) * (rows.device == "tablet") * (kind == "classes")
        given = {"weights": {"sample_weight": rows.age % 3}, "groups": {"groups": rows.spend // 1}}.get(
            kind, {}
        )
        ratio = 1 if kind == "subsample" else None
        return DACClassifier(negative_ratio=ratio, max_rules=12, **settings).fit(
            rows.drop(columns="y"), labels, **given
        )

    old = fitted(pd.concat(DAYS[:2]))
    new = fitted(pd.concat(DAYS[1:3]), from_model=old)
    before, after = (one.predict_proba(DAYS[6]) for one in (old, new))
    assert {*new.rules_.when} == {*old.rules_.when} and 0 < np.abs(after - before).mean() < 0.02
