import pytest

from dac_tasks.report import formats


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(0, "0.0 s"), (59.9, "59.9 s"), (59.99, "1 min 0 s"), (119.7, "2 min 0 s"), (7500, "2 h 5 min")],
)
def test_durations_carry_over_when_rounded(seconds, text):
    assert formats.duration(seconds) == text


def test_an_interval_stays_within_what_an_auroc_can_be():
    assert formats.interval([0.98, 1.004]) == "0.9800 to 1.0000"
    assert formats.interval([-0.2, 0.9]) == "0.0000 to 0.9000"


def test_a_small_share_is_not_shown_as_none():
    assert [formats.percent(share) for share in (0, 0.0002, 0.256)] == ["0.0%", "<0.1%", "25.6%"]
