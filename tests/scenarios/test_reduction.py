import numpy as np
import pytest
from scipy.spatial.distance import cdist

from stochec.scenarios.forward import construct, node_counts, scaled
from stochec.scenarios.reduction import cluster, fast_forward, forward_selection


@pytest.mark.parametrize("seed", range(5))
def test_forward_selection_matches_trying_every_candidate(seed):
    points = np.random.default_rng(seed).normal(size=(40, 3))
    cost, chosen = cdist(points, points), []
    for point in forward_selection(cost, 12):
        totals = [cost[:, [*chosen, candidate]].min(axis=1).sum() for candidate in range(40)]
        assert totals[point] == pytest.approx(min(totals))
        chosen.append(point)
    assert len(set(chosen)) == 12


def test_fast_forward_gives_each_point_to_its_nearest_and_keeps_no_duplicate():
    kept, nearest = fast_forward(np.array([[0.0], [1], [2], [2], [2], [10], [11], [12]]), 2)
    assert (kept.tolist(), np.bincount(nearest).tolist()) == ([2, 6], [5, 3])
    assert len(fast_forward(np.array([[0.0], [1], [1], [0]]), 4)[0]) == 2


def test_clusters_of_a_normal_reach_the_known_optimal_quantiser():
    points = np.random.default_rng(0).normal(size=(20_000, 1))
    label = cluster(points, 2)
    assert sorted(points[label == side].mean() for side in (0, 1)) == pytest.approx([-0.798, 0.798], abs=0.02)


def test_a_tree_hidden_in_a_fan_is_recovered():
    random = np.random.default_rng(0)
    coins = random.integers(2, size=(3, 400, 1)).astype(float)
    partition = construct(list(coins), [2, 4, 8])
    assert partition.distance == 0
    assert len(set(zip(partition.node[-1], *coins[:, :, 0], strict=True))) == partition.leaves == 8
    assert construct(list(coins), [2, 4, 50]).leaves == 8


def test_distance_is_the_share_of_spread_that_the_tree_misses():
    stages = list(np.random.default_rng(0).normal(size=(4, 300, 2)))
    assert construct(stages, [1] * 4).distance == pytest.approx(1)
    assert construct(stages, [300] * 4).distance == 0
    partition = construct(stages, node_counts(stages, 40, None))
    missed = sum(
        data[node == label].var(axis=0).sum() * (node == label).mean()
        for data, node in zip(stages, partition.node[1:], strict=True)
        for label in set(node)
    )
    assert partition.distance**2 == pytest.approx(missed / np.var(stages, axis=1).sum())


def test_units_do_not_matter():
    random = np.random.default_rng(0)
    fan = {column: random.normal(size=(50, 4)) for column in ("day_ahead", "intraday_1", "wind_cf")}
    in_cents = fan | {column: 100 * fan[column] for column in ("day_ahead", "intraday_1")}
    for column, values in scaled(in_cents).items():
        np.testing.assert_allclose(values, scaled(fan)[column])
