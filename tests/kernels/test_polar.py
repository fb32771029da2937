import functools
import itertools

import numpy as np

from mqlink.kernels.polar import list_decoder as polar


def test_a_full_list_is_maximum_likelihood_among_words_that_pass_the_check():
    generator = functools.reduce(np.kron, [np.array([[1, 0], [1, 1]])] * 4)
    free = np.array([7, 11, 13, 14, 15])
    inputs = np.array(list(itertools.product((0, 1), repeat=5)))
    llr = np.random.default_rng(0).normal(0, 2, (500, 16))
    for checks in (np.zeros(5, int), np.array([1, 3, 2, 1, 2])):
        allowed = inputs[np.bitwise_xor.reduce(inputs * checks, axis=1) == 0]
        likeliest = allowed[(llr @ (allowed @ generator[free] % 2).T).argmax(axis=1)]
        assert np.array_equal(polar.decode(llr, ~np.isin(np.arange(16), free), checks, 32, 5), likeliest)
