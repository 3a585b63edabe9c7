import numpy as np
import pytest

from dac_tasks.rules import sampling
from dac_tasks.settings import Settings

IDS = np.arange(100_000)


@pytest.mark.parametrize(
    ("settings", "counts", "kept", "mined"),
    [
        (Settings(preset="paper"), [900, 100], [1 / 9, 1], [1 / 9, 1]),
        (Settings(preset="paper", negative_ratio=0), [900, 100], [1, 1], [1, 1]),
        (Settings(preset="paper", negative_ratio=0.5), [900, 100], [1 / 18, 1], [1 / 18, 1]),
        (Settings(preset="paper", negative_ratio=2), [800, 100, 150], [0.25, 1, 1], [0.25, 1, 1]),
        (Settings(), [900, 100], [1, 1], [1 / 9, 1]),
        (Settings(), [30_000_000, 1_000_000], [5 / 30, 1], [1 / 30, 1]),
        (Settings(), [4_000_000, 10_000], [1 / 4, 1], [1 / 400, 1]),
    ],
)
def test_rates(settings, counts, kept, mined):
    assert sampling.sampling_rates(counts, settings) == (pytest.approx(kept), pytest.approx(mined))


@pytest.mark.parametrize(("rows", "bags"), [(300, 1), (12_000, 2), (77_788, 10), (200_000_000, 100)])
def test_the_default_number_of_bags(rows, bags):
    assert sampling.bag_count(rows, Settings()) == bags


@pytest.mark.parametrize(("ratio", "size"), [(None, 10_000), (0.5, 50_000)])
def test_bags_are_drawn_with_replacement_and_ignore_partitions(ratio, size):
    settings = Settings(sample_ratio=ratio)
    whole = sampling.draw_bags(IDS, 10, settings)
    front, back = sampling.draw_bags(IDS[:777], 10, settings), sampling.draw_bags(IDS[777:], 10, settings)
    for bag, first, second in zip(whole, front, back, strict=True):
        assert len(bag) == pytest.approx(size, rel=0.04)
        assert len(set(bag)) == pytest.approx(len(IDS) * (1 - np.exp(-size / len(IDS))), rel=0.04)
        assert bag.tolist() == [*first, *(second + 777)]


def test_one_bag_is_the_rows_themselves():
    assert [bag.tolist() for bag in sampling.draw_bags(IDS[5:9], 1, Settings())] == [[0, 1, 2, 3]]


def test_folds_are_even_among_subsampled_rows_and_follow_the_seed():
    kept = sampling.sampled(IDS, np.zeros(len(IDS), int), [0.3], seed=0)
    folds = sampling.fold_of(IDS, 5, seed=0)
    assert np.bincount(folds[kept]) == pytest.approx([6000] * 5, rel=0.05)
    assert np.mean(folds == sampling.fold_of(IDS, 5, seed=1)) == pytest.approx(0.2, abs=0.01)


def test_each_bag_sees_its_own_share_of_the_columns():
    seen = [sampling.bag_columns("abcdefgh", bag, Settings(column_fraction=0.5)) for bag in range(10)]
    assert all(len(columns) == 4 and columns == sorted(columns) for columns in seen)
    assert set().union(*seen) == set("abcdefgh")
