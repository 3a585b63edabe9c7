import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st
from literal import literal_scores, meets

from dac_tasks.description import Description
from dac_tasks.rules.model import Condition, Model, Rule
from dac_tasks.rules.scoring import Scorer

DESCRIPTION = Description("table", {"y": "label", "a": "categorical", "b": "categorical", "n": "numeric"})
conditions = st.one_of(
    st.builds(Condition, st.sampled_from("ab"), st.just("="), st.sampled_from(["p", "q", "absent"])),
    st.builds(Condition, st.just("n"), st.sampled_from(["<=", ">"]), st.sampled_from([-1.0, 0.0, 2.5, 3.0])),
    st.builds(Condition, st.sampled_from("abn"), st.just("missing"), st.none()),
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
    table = pa.concat_tables([typed(rows), typed(rows[::-1])] * 12)
    expected = [literal_scores(model, row) for row in rows]
    scorer = Scorer(model)
    np.testing.assert_allclose(scorer.scores(table), (expected + expected[::-1]) * 12, atol=1e-12)
    matches = [
        [all(meets(condition, row) for condition in rule.when) for row in rows] for rule in model.rules
    ]
    assert scorer.matches(typed(rows)).tolist() == matches


def test_many_thresholds_on_one_column():
    rules = tuple(Rule((Condition("n", ">", float(cut)),), "1", points=0.01) for cut in range(200))
    model = Model("scorecard", DESCRIPTION, ("0", "1"), "1", (0.0, -1.0), rules)
    rows = [{"a": None, "b": None, "n": n} for n in (-1, 0, 77, 77.5, 500, None)]
    np.testing.assert_allclose(
        Scorer(model).scores(typed(rows)), [literal_scores(model, row) for row in rows]
    )
