import numpy as np
import pytest
from made_up_rows import clicks, learner_of, literal_matrix, table_of

from dac_tasks.rules.scorecard.data.antecedents import Rules, packed
from dac_tasks.rules.scorecard.data.design import Design
from dac_tasks.rules.scorecard.data.shards import SHARD_ROWS, LocalShard, Rows, shard_bounds


def random_runs(table, column, count, random, one_cell=False):
    start, missing = table.vocabulary.starts[column], table.vocabulary.starts[column + 1] - 1
    if one_cell or not table.vocabulary.numeric[column]:
        first = random.integers(start, missing - 1, count)
        return packed(first, first + 1)
    first = random.integers(start, missing - 1, count)
    ranges = packed(first, np.minimum(first + random.integers(1, 60, count), missing - (first == start)))
    return np.where(random.random(count) < 0.2, packed(missing, missing + 1), ranges)


# Among 2,000 rules many share their first tests, so that rows are sorted for them and not filtered.
@pytest.mark.parametrize(("count", "rules"), [(40, 100), (3_000, 100), (3_000, 2_000), (SHARD_ROWS, 100)])
def test_a_design_multiplies_like_its_matrix(count, rules):
    (rows, labels, _), random = clicks(count), np.random.default_rng(1)
    table = table_of(rows, labels, count=1)
    runs = np.column_stack([random_runs(table, column, rules, random) for column in range(4)])
    grown = Rules.of(runs * (random.random(runs.shape) < 0.6), 0, 4)
    pairs = np.column_stack([random_runs(table, column, 30, random, one_cell=True) for column in (0, 2)])
    listed = Rules.joined([learner_of(table).design.listed, Rules.of(pairs, 0, 4)])
    design = Design.of(table, 1, listed, grown, "")

    matrix = literal_matrix(design.rules, table, rows)
    features = design.features(LocalShard(lambda: Rows(rows, labels, np.arange(count))))
    points, amounts = random.normal(size=len(matrix)), random.normal(size=(1, count))
    np.testing.assert_allclose(features.times(design.weights(points))[0], points @ matrix, atol=1e-4)
    np.testing.assert_allclose(design.by_rule(features.sums(amounts)), matrix @ amounts[0], atol=1e-2)


@pytest.mark.parametrize("rows", [1, 15_999, 16_000, 2 * SHARD_ROWS, 2 * SHARD_ROWS + 1, 4 * 10**9])
def test_shards_cover_the_rows_and_none_is_too_large(rows):
    starts, ends = np.array(shard_bounds(rows)).T
    assert [*starts, rows] == [0, *ends]
    assert 0 < (ends - starts).min() <= (ends - starts).max() <= SHARD_ROWS
