from report_runs import model_of, rule

from dac_tasks.rules.model import Condition, Rule
from dac_tasks.rules.review.changes import MOST_MOVES, compare


def test_rules_are_added_removed_or_kept_whatever_the_order_of_their_conditions():
    earlier = model_of([rule("a=1 b=2", 0.5), rule("a=2", 0.1), rule("a=3", 0.9), rule("c=1", 0.2)])
    model = model_of([rule("b=2 a=1", 0.5), rule("a=4", 0.1), rule("c=1", 0.7, label="no")])
    changes = compare(earlier, model)
    assert changes.added == [rule("c=1", 0.7, label="no"), rule("a=4", 0.1)]
    assert changes.removed == [rule("a=3", 0.9), rule("c=1", 0.2), rule("a=2", 0.1)]
    assert (changes.kept, changes.moves) == (1, [])


def test_a_set_that_gained_or_lost_values_is_the_same_rule_altered():
    def among(operator, members, points=0.5, label="yes"):
        return Rule((Condition("a", operator, tuple(members)),), label, points=points)

    earlier = model_of([among("in", "abc"), among("in", "defg"), among("not in", "ab"), rule("a=x", 0.5)])
    later = [among("in", "abh", 0.7), among("in", "gijk"), among("not in", "a"), among("in", "xy")]
    changes = compare(earlier, model_of([*later, among("in", "def", label="no")]))
    assert [one.how.text() for one in changes.altered] == [
        "a gained {h} and lost {c}",
        "a gained {b}",
        "a gained {y}",
    ]
    assert changes.counts() == {"gained": 2, "lost": 1, "kept": 3, "altered": 3}
    assert changes.removed == [among("in", "defg")] and changes.moves == [(later[0], 0.5, 0.7)]


def test_the_largest_moves_come_first_in_either_direction():
    earlier = model_of([rule(f"a={size}", 0.0) for size in range(20)])
    model = model_of([rule(f"a={size}", size * (-1) ** size) for size in range(20)])
    changes = compare(earlier, model)
    assert changes.figure == "points"
    assert [move.after for move in changes.moves[:3]] == [-19, 18, -17]
    assert len(changes.moves) == MOST_MOVES


def test_across_presets_confidence_is_compared_where_both_rules_have_one():
    earlier = model_of([rule("a=1", confidence=0.6), rule("a=2", confidence=0.7)], "paper")
    model = model_of([rule("a=1", 0.3, confidence=0.4), rule("a=2", 0.3, confidence=None)])
    changes = compare(earlier, model)
    assert (changes.figure, changes.kept) == ("confidence", 2)
    assert [(move.before, move.after) for move in changes.moves] == [(0.6, 0.4)]
