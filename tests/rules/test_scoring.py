import bisect

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from literal import literal_scores, meets

from dac_tasks.description import Description
from dac_tasks.rules.conditions.kinds import members_of
from dac_tasks.rules.matching import cells_of
from dac_tasks.rules.model import Condition, Model, Rule
from dac_tasks.rules.scoring import Scorer
from dac_tasks.runtime import threads

DESCRIPTION = Description("table", {"y": "label", "a": "categorical", "b": "categorical", "n": "numeric"})
conditions = st.one_of(
    st.builds(Condition, st.sampled_from("ab"), st.just("="), st.sampled_from(["p", "q", "absent"])),
    st.builds(Condition, st.just("n"), st.sampled_from(["<=", ">"]), st.sampled_from([-1.0, 0.0, 2.5, 3.0])),
    st.builds(Condition, st.sampled_from("abn"), st.just("missing"), st.none()),
    st.builds(
        Condition,
        st.sampled_from("ab"),
        st.sampled_from(["in", "not in"]),
        st.sets(st.sampled_from(["p", "q", "absent", None]), min_size=1).map(members_of),
    ),
)


@st.composite
def models(draw):
    classes = tuple("012"[: draw(st.integers(2, 3))])
    share = st.floats(0.01, 0.99)
    when = st.lists(conditions, min_size=1, max_size=3).map(tuple)
    rule = st.builds(Rule, when, st.sampled_from(classes), share, share, share, st.floats(-3, 3))
    return Model(
        draw(st.sampled_from(["paper", "scorecard"])),
        DESCRIPTION,
        classes,
        "1",
        tuple(draw(share) for _ in classes),
        tuple(draw(st.lists(rule, max_size=12))),
        vote=draw(st.sampled_from(["max", "min", "mean"])),
        measure=draw(st.sampled_from(["confidence", "1-support"])),
    )


def typed(rows):
    category = pa.dictionary(pa.int32(), pa.string())
    return pa.Table.from_pylist(rows, pa.schema({"a": category, "b": category, "n": pa.float64()}))


@given(models())
def test_scores_and_matches_equal_a_row_by_row_reading_of_the_rules(model):
    values = ["p", "q", "unseen", None]
    rows = [{"a": a, "b": b, "n": n} for a in values for b in values for n in (-5, 0, 2.5, 2.6, 9, None)]
    # Several chunks with their own dictionaries, and more rows than one block.
    table = pa.concat_tables([typed(rows), typed(rows[::-1])] * 16)
    expected = [literal_scores(model, row) for row in rows]
    scorer = Scorer(model)
    np.testing.assert_allclose(scorer.scores(table), (expected + expected[::-1]) * 16, atol=1e-12)
    matches = [
        [all(meets(condition, row) for condition in rule.when) for row in rows] for rule in model.rules
    ]
    assert scorer.matches(typed(rows)).tolist() == matches


@pytest.mark.parametrize("count", [1, 64, 4096, 20_001])
def test_sets_of_thousands_of_ids_match_as_a_naive_reading_does(count):
    random = np.random.default_rng(count)
    ids = np.array([*(f"v{number}" for number in range(5000)), None])

    def drawn(column):
        members = members_of(random.choice(ids, random.choice([1, 30, 3000])))
        return Condition(column, str(random.choice(["in", "not in"])), members)

    whens = [tuple(map(drawn, columns)) for columns in ["a", "b", "ab", "ab"] * 5]
    rules = tuple(Rule(when, "1", points=random.normal()) for when in whens)
    rows = [{"a": a, "b": b, "n": 0.0} for a, b in random.choice(ids, (count, 2))]
    expected = np.zeros(count)
    for rule in rules:
        when = [condition._replace(value=set(condition.value)) for condition in rule.when]
        expected += [rule.points * all(meets(condition, row) for condition in when) for row in rows]
    scorer = Scorer(Model("scorecard", DESCRIPTION, ("0", "1"), "1", (0.0, 0.0), rules))
    np.testing.assert_allclose(scorer.totals(scorer.cells_of(typed(rows)))[1], expected, atol=1e-12)


def test_many_thresholds_on_one_column():
    rules = tuple(Rule((Condition("n", ">", float(cut)),), "1", points=0.01) for cut in range(200))
    model = Model("scorecard", DESCRIPTION, ("0", "1"), "1", (0.0, -1.0), rules)
    rows = [{"a": None, "b": None, "n": n} for n in (-1, 0, 77, 77.5, 500, None)]
    np.testing.assert_allclose(
        Scorer(model).scores(typed(rows)), [literal_scores(model, row) for row in rows]
    )


NUMBERS = st.one_of(st.floats(allow_nan=False), st.integers(-3, 3).map(float), st.floats(1.7e9, 1.7001e9))


@given(st.lists(NUMBERS, unique=True, max_size=30).map(sorted), st.lists(NUMBERS, max_size=30))
def test_a_number_falls_between_its_thresholds(thresholds, others):
    numbers = [*thresholds, *others, -0.0, 0.0]
    rows = pa.table({"n": pa.array([*numbers, None], pa.float64())})
    (cells,) = cells_of(rows, {"n": np.array(thresholds)}, np.array([5]), len(rows)) - 5
    assert cells.tolist() == [*(bisect.bisect_left(thresholds, one) for one in numbers), len(thresholds) + 1]


def test_rules_on_rare_values_score_alike_on_one_thread_and_on_several(monkeypatch):
    random = np.random.default_rng(0)
    a, b = (np.char.add("v", (random.zipf(1.3, 40_000) % 400).astype(str)).tolist() for _ in range(2))
    rows = [{"a": x, "b": y, "n": float(at % 7)} for at, (x, y) in enumerate(zip(a, b, strict=True))]
    points = {(x, y): random.normal() for x, y in zip(a[::20], b[::20], strict=True)}
    rules = tuple(
        Rule((Condition("a", "=", x), Condition("b", "=", y), Condition("n", ">", 1.0)), "1", points=own)
        for (x, y), own in points.items()
    )
    scorer, totals = Scorer(Model("scorecard", DESCRIPTION, ("0", "1"), "1", (0.0, 0.0), rules)), []
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        totals.append(scorer.totals(scorer.cells_of(typed(rows)))[1].tolist())
    assert totals[0] == totals[1] == [points.get((row["a"], row["b"]), 0) * (row["n"] > 1) for row in rows]
