import numpy as np
from scipy import special, stats

from mqlink.kernels.signal import random
from tests.support import assert_binomial, assert_law, assert_mean


def test_normals_keep_their_tails_to_five_sigma():
    edges = np.array([1, 2, 3, 4, 4.5, 5])
    beyond, x, rounds = np.zeros((2, len(edges)), int), np.zeros(2**20), 100
    for seed in range(rounds):
        for z in random.observe([seed], x, [0, 0], 0.0)[0]:
            far = z[np.abs(z) > 1]
            beyond += [[np.count_nonzero(side * far > edge) for edge in edges] for side in (1, -1)]
    assert beyond[:, -1].min() > 30  # enough to mean something: 60 are expected on each side
    for hits, edge in zip(beyond.ravel(), np.tile(edges, 2), strict=True):
        assert_binomial(hits, 2 * rounds * len(x), special.ndtr(-edge))


def test_the_transform_is_exact_far_beyond_six_and_a_half_sigma():
    radial = np.array([0, *(3 * 2**power for power in range(63))], np.uint64)
    angular = np.random.default_rng(0).integers(0, 2**64, len(radial), np.uint64)
    first, second = np.empty((2, len(radial)))
    random.box_muller(radial, angular, first, second)
    exact = np.sqrt(-2 * np.log(((radial >> np.uint64(1)) + 0.5) / 2**63))
    np.testing.assert_allclose(np.hypot(first, second), exact, rtol=1e-11)
    assert exact[0] > 9.4


def test_normals_are_white_and_have_the_given_correlation():
    first, second, third = random.observe([5], np.zeros(300_001), [0, 0, 0], -0.6)[0]
    assert_law(np.histogram(special.ndtr(second), 200, (0, 1))[0], np.full(200, 1 / 200))
    assert_mean(first * second, -0.6)
    assert_mean(second * third, 0.36)
    for lag in (1, 256, 512):  # 256 apart, two normals share a radius
        assert_mean(first[lag:] * first[:-lag], 0)
        assert abs(stats.pearsonr(first[lag:] ** 2, first[:-lag] ** 2).statistic) < 4.5 / len(first) ** 0.5


def test_bits_are_fair_and_independent():
    bits = random.bits(random.stream([3]), (4096, 128))
    for rows in (bits.reshape(-1, 8), bits.T.reshape(-1, 8)):
        assert_law(np.bincount(np.packbits(rows.astype(bool), axis=1).ravel()), np.full(256, 1 / 256))


def test_different_seeds_give_different_streams():
    seeds = [[0], [0, 0], [1], [0, 1], [1, 0], [2**32], [-1]]
    assert len({random.stream(seed).tobytes() for seed in seeds}) == len(seeds)


def test_a_discrete_channel_follows_its_matrix():
    rng = np.random.default_rng(0)
    for inputs, outputs in ((2, 2), (2, 5), (3, 7)):
        matrix = rng.dirichlet(np.ones(outputs), inputs)
        matrix[0] = np.eye(outputs)[1]
        sent = rng.integers(0, inputs, 100_003).astype(np.int32)
        received = random.DiscreteChannel(matrix).draw(random.stream([inputs]), sent)
        for row in range(inputs):
            assert_law(np.bincount(received[sent == row], minlength=outputs), matrix[row])
