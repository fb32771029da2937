import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from mqlink.kernels.signal import codebook, matcher
from mqlink.kernels.signal.radix import Radix
from tests.support import random_bits


def every_word(length, base=2):
    return np.array(list(itertools.product(range(base), repeat=length)))


@settings(max_examples=150)
@given(st.lists(st.integers(0, 700), min_size=2, max_size=8).filter(any), st.integers(0, 99))
def test_the_matcher_inverts_exactly(composition, seed):
    length = matcher.message_bits(composition)
    sequences = math.factorial(sum(composition)) // math.prod(map(math.factorial, composition))
    assert sequences.bit_length() - 2 <= length <= sequences.bit_length() - 1
    bits = np.vstack([np.zeros(length), np.ones(length), random_bits(6, length, seed=seed)])
    amplitudes = matcher.match(bits, composition)
    assert all(np.bincount(row, minlength=len(composition)).tolist() == composition for row in amplitudes)
    assert np.array_equal(matcher.dematch(amplitudes, composition), bits)


def test_the_matcher_inverts_every_short_message_and_survives_errors():
    composition = (6, 4, 2, 1)
    bits = every_word(matcher.message_bits(composition))
    assert np.array_equal(matcher.dematch(matcher.match(bits, composition), composition), bits)
    assert matcher.dematch(np.full((1, 13), 3), composition).shape == (1, bits.shape[1])


@given(st.integers(2, 300), st.integers(1, 200), st.integers(0, 99))
def test_radix_packing_is_exact_both_ways(base, count, seed):
    message, link = Radix(base, count), Radix(base, count, onto_bits=True)
    assert message.bits <= count * math.log2(base) + 1e-9 <= link.bits + 2e-9
    bits = np.vstack([np.ones(message.bits), random_bits(4, message.bits, seed=seed)])
    assert np.array_equal(message.to_bits(message.to_symbols(bits)), bits)
    symbols = np.vstack([np.full(count, base - 1), np.random.default_rng(seed).integers(0, base, (4, count))])
    assert np.array_equal(link.to_symbols(link.to_bits(symbols)), symbols)


@pytest.mark.parametrize(("base", "count"), [(3, 5), (5, 4), (6, 3)])
def test_radix_power_and_llrs_match_enumeration(base, count):
    radix = Radix(base, count, most_bits=8)
    bits = every_word(radix.bits)
    symbols = radix.to_symbols(bits)
    assert radix.mean_square() == pytest.approx(np.mean((symbols - (base - 1) / 2) ** 2))
    likelihood = np.random.default_rng(0).normal(0, 2, (count, base))
    score = likelihood[np.arange(count), symbols].sum(axis=1)
    expected = [special.logsumexp(score[bit == 1]) - special.logsumexp(score[bit == 0]) for bit in bits.T]
    assert radix.bit_llrs(likelihood[None])[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("points", [2, 3, 6])
def test_the_random_codebook_keeps_its_limit_and_decodes_to_the_nearest(points):
    words = codebook.draw(points, 8, 12, 4)
    assert len(np.unique(words, axis=0)) == 256
    assert (np.mean(words.astype(float) ** 2, axis=1) <= points - 1).all()
    assert set(np.unique(words)) <= set(range(1 - points, points, 2))
    assert not np.array_equal(words, codebook.draw(points, 8, 12, 5))
    y = np.random.default_rng(0).normal(0, 2, (50, 12))
    assert np.array_equal(codebook.nearest(words, y), ((y[:, None] - words) ** 2).sum(axis=2).argmin(axis=1))


def test_impossible_codebooks_are_refused():
    with pytest.raises(ValueError, match="at most 20 bits"):
        codebook.draw(4, 21, 32, 0)
    with pytest.raises(ValueError, match="at most 4 bits"):
        codebook.draw(2, 5, 4, 0)


@pytest.mark.parametrize(("base", "count", "most_bits"), [(3, 77, 8), (5, 35, 8), (12, 41, 8), (3, 70, 14)])
def test_long_rows_of_strong_llrs_demap_as_the_sums_over_words_do(base, count, most_bits):
    radix, rng = Radix(base, count, most_bits), np.random.default_rng(1)
    llr = rng.normal(0, 6 if most_bits > 8 else 25, (3, base, count)).clip(-50, 50)
    log_chance, expected, start = -np.logaddexp(0, -llr), [], 0
    for groups, size, width in radix.runs():
        bits = every_word(width)
        digits = bits @ 2 ** np.arange(width)[::-1] // base ** np.arange(size)[::-1, None] % base
        for first in range(start, start := start + groups * size, size):
            score = log_chance[:, digits.astype(int), first + np.arange(size)[:, None]].sum(axis=1)
            expected += [
                special.logsumexp(score[:, b == 1], 1) - special.logsumexp(score[:, b == 0], 1) for b in bits.T
            ]
    assert radix.demap(llr) == pytest.approx(np.clip(np.transpose(expected), -50, 50), abs=2e-3)
    with pytest.raises(ValueError, match="NaN"):
        radix.demap(np.full_like(llr, np.nan))
