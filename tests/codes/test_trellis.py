import itertools

import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from sionna.phy.fec import conv, turbo

import mqlink
from mqlink.codes import Convolutional, Turbo
from mqlink.codes.parts.puncturing import free_distance, nearest_paths
from tests.support import python, random_bits, relay

SHORT = [
    {},
    {"terminate": False, "constraint_length": 4},
    {"tail_biting": True},
    {"tail_biting": True, "constraint_length": 3, "rate": "2/3"},
    {"rate": "7/8"},
    {"constraint_length": 9, "rate": "1/3"},
    {"polynomials": ["13", "6", "17", "4"]},
]


def noisy(code, blocks, snr):
    bits = random_bits(blocks, code.k)
    noise = np.random.default_rng(1).standard_normal((blocks, code.n))
    return bits, 2 * snr * (2 * code.encode(bits) - 1) + 2 * snr**0.5 * noise


def every_message(code):
    messages = np.array(list(itertools.product((0, 1), repeat=code.k)))
    return messages, code.encode(messages)


@pytest.mark.parametrize(("length", "k"), [(3, 8), (4, 41), (5, 64), (6, 1001)])
@pytest.mark.parametrize(("streams", "terminate"), [(2, True), (3, True), (2, False)])
def test_the_turbo_encoder_is_sionnas(length, k, streams, terminate):
    options, bits = {"constraint_length": length, "rate": 1 / streams, "terminate": terminate}, random_bits(33, k)
    code = Turbo(k, **options)
    assert np.array_equal(code.encode(bits), tf.function(turbo.TurboEncoder(**options))(bits))
    assert np.array_equal(code.encode(bits)[:, code.systematic], bits)


@pytest.mark.parametrize("length", range(3, 9))
@pytest.mark.parametrize("streams", [2, 3])
def test_the_convolutional_encoder_is_sionnas(length, streams):
    options, bits = {"constraint_length": length, "rate": 1 / streams, "terminate": length != 4}, random_bits(33, 10)
    assert np.array_equal(Convolutional(10, **options).encode(bits), conv.ConvEncoder(**options)(bits))


def test_bit_order_puncturing_and_tail_biting():
    first, last = np.eye(8)[:1], np.eye(8)[-1:]
    assert list(Convolutional(8, polynomials=["15", "7"]).encode(first)[0, :8]) == [1, 0, 1, 1, 0, 1, 1, 1]
    assert list(Convolutional(8, rate="3/4").encode(first)[0, :8]) == [1, 1, 0, 1, 1, 1, 0, 0]
    biting = Convolutional(8, tail_biting=True)
    assert np.array_equal(biting.encode(last), np.roll(biting.encode(first), -2))
    assert Turbo(64).n == 204


def test_punctured_codes_have_the_known_distances():
    made = [Convolutional(64, rate=period / (period + 1)) for period in range(1, 8)]
    assert [free_distance(code._taps, code._pattern) for code in made] == [10, 6, 5, 4, 4, 3, 3]


PUNCTURED_RATES = ["2/3", "3/4", "4/5", "5/6", "6/7", "7/8"]


def sent_sums(code):
    """What each sent bit adds up, as columns of the generator matrix, without regard to their order."""
    return sorted(code.encode(np.eye(code.k)).T.tolist())


@pytest.mark.parametrize("rate", PUNCTURED_RATES)
@pytest.mark.parametrize("pair", ["5 7", "15 13", "23 35", "53 75", "133 171", "247 371", "561 753"])
def test_both_orders_of_the_polynomials_give_one_punctured_code(pair, rate):
    forward = Convolutional(30, polynomials=pair.split(), rate=rate)
    backward = Convolutional(30, polynomials=pair.split()[::-1], rate=rate)
    assert sent_sums(forward) == sent_sums(backward)


@pytest.mark.parametrize(
    ("rate", "x_row", "y_row"),
    [("2/3", "10", "11"), ("3/4", "101", "110"), ("5/6", "10101", "11010"), ("7/8", "1000101", "1111010")],
)
def test_171_and_133_are_punctured_as_in_dvb(rate, x_row, y_row):
    (message,) = random_bits(1, 60).astype(int)
    x = np.convolve(message, [1, 1, 1, 1, 0, 0, 1]) % 2
    y = np.convolve(message, [1, 0, 1, 1, 0, 1, 1]) % 2
    expected = []
    for step in range(len(x)):
        for stream, row in ((x, x_row), (y, y_row)):
            if row[step % len(row)] == "1":
                expected.append(stream[step])
    code = Convolutional(60, polynomials=["171", "133"], rate=rate)
    assert code.encode(message[None])[0].tolist() == expected


def test_nearest_paths_follow_the_transfer_function():
    # The code (5, 7) has T(D) = D^5 / (1 - 2D), and in a period of three steps a path can start at each.
    assert nearest_paths((0o5, 0o7), ((1,), (1,))) == (1, 2)
    assert nearest_paths((0o5, 0o7), ((1, 1, 1), (1, 1, 1))) == (3, 6)


@pytest.mark.parametrize("polynomials", [["23", "35"], ["35", "23"]])
def test_of_two_patterns_with_one_distance_the_rate_takes_that_with_fewer_light_codewords(polynomials):
    def lightest(code):
        weights = every_message(code)[1][1:].sum(axis=1)
        return weights.min(), np.count_nonzero(weights == weights.min())

    distance, number = lightest(Convolutional(15, polynomials=polynomials, rate="3/4"))
    usual_distance, usual_number = lightest(Convolutional(15, polynomials=["23", "35"], puncture=["110", "101"]))
    assert distance == usual_distance
    assert number < usual_number


@pytest.mark.parametrize("decoder", ["viterbi", "sionna"])
def test_only_codes_whose_pattern_was_mended_leave_their_old_counts(decoder):
    def mended(**options):
        unpunctured = Convolutional(64, decoder=decoder)
        codes = {rate: Convolutional(64, rate=rate, decoder=decoder, **options) for rate in PUNCTURED_RATES}
        return [rate for rate, code in codes.items() if code.revision != unpunctured.revision]

    assert mended(polynomials=["171", "133"]) == ["4/5", "6/7", "7/8"]
    assert mended(polynomials=["133", "171"]) == []
    for length in range(3, 10):
        assert mended(constraint_length=length) == []


def test_a_saved_link_keeps_its_punctured_code(tmp_path):
    link = relay(code=Convolutional(50, n=64, polynomials=["171", "133"], rate="7/8"))
    link.save(tmp_path / "link.keras")
    loaded = keras.saving.load_model(tmp_path / "link.keras")
    dvb = relay(code=Convolutional(50, polynomials=["171", "133"], puncture=["1000101", "1111010"]))
    found, expected = (mqlink.sweep(each, [-8], max_blocks=200).rows()[0]["bit_errors"] for each in (loaded, dvb))
    assert found == expected > 0


@pytest.mark.parametrize("options", SHORT)
@pytest.mark.parametrize("size", [1e-3, 1, 200])
def test_viterbi_is_brute_force(options, size):
    code = Convolutional(10, **options)
    llr = np.random.default_rng(0).choice([-3, -2, -1, 1, 2, 3], (70, code.n))
    best = (llr @ every_message(code)[1].T).max(axis=1)
    assert np.array_equal((llr * code.encode(code.decode(size * llr))).sum(axis=1), best)


@pytest.mark.parametrize("options", [options for options in SHORT if "tail_biting" not in options])
def test_bcjr_decides_as_brute_force_where_that_is_clear(options):
    code = Convolutional(10, decoder="bcjr", **options)
    (messages, codewords), (_, llr) = every_message(code), noisy(code, 300, 0.4)
    llr = llr[abs(llr).mean(axis=1) > 1.01]  # fainter blocks are scaled up
    ones = special.softmax(llr @ codewords.T, axis=1) @ messages
    clear = abs(ones - 0.5) > 0.15
    assert np.array_equal(code.decode(llr)[clear], ones[clear] > 0.5)


@pytest.mark.parametrize("tail_biting", [False, True])
def test_bcjr_takes_the_likeliest_bit_where_that_is_not_the_likeliest_codewords(tail_biting):
    code = Convolutional(12, constraint_length=3, decoder="bcjr", tail_biting=tail_biting)
    messages, codewords = every_message(code)
    _, llr = noisy(code, 1500, 0.5)
    llr = llr[abs(llr).mean(axis=1) > 1.01]  # fainter blocks are scaled up
    posterior = special.softmax(llr @ codewords.T, axis=1)
    likeliest_bits = posterior @ messages > 0.5
    disputed = likeliest_bits != messages[posterior.argmax(axis=1)]
    assert disputed.sum() > 200
    # Viterbi would agree on none of these. They are close calls, so an approximate log-MAP misses some.
    assert np.mean(code.decode(llr)[disputed] == likeliest_bits[disputed]) > 0.6


@pytest.mark.parametrize("decoder", ["sionna", "sionna-bcjr"])
def test_sionnas_decoders_decide_as_brute_force(decoder):
    code = Convolutional(10, polynomials=["7", "5"], rate="2/3", decoder=decoder)
    messages, codewords = every_message(code)
    _, llr = noisy(code, 200, 0.5)
    posterior = special.softmax(llr @ codewords.T, axis=1)
    expected = {"sionna": messages[posterior.argmax(axis=1)], "sionna-bcjr": posterior @ messages > 0.5}
    assert not np.array_equal(*expected.values())
    assert np.array_equal(code.decode(llr.astype("f")), expected[decoder])


@pytest.mark.parametrize(("rate", "polynomials"), [("1/2", ["561", "753"]), ("1/3", ["557", "663", "711"])])
def test_constraint_length_9_gives_the_codes_of_umts(rate, polynomials):
    impulse_response = Convolutional(8, constraint_length=9, rate=rate).encode(np.eye(8)[:1])
    streams = impulse_response.reshape(-1, len(polynomials))[:9].T.astype(int)
    assert [f"{int(''.join(map(str, taps)), 2):o}" for taps in streams] == polynomials


def test_more_turbo_iterations_correct_more_blocks():
    def block_errors(iterations):
        code = Turbo(64, constraint_length=3, iterations=iterations)
        bits, llr = noisy(code, 300, 1.0)
        return (code.decode(llr.astype("f")) != bits).any(axis=1).sum()

    assert block_errors(1) > 2 * block_errors(3) > 0


@given(st.integers(16, 600), st.sampled_from([1e-3, 1, 200, np.inf]), st.booleans(), st.sampled_from([2, 3]))
def test_noiseless_blocks_decode(k, size, flag, streams):
    bits, common = random_bits(3, k), {"n": streams * k, "terminate": flag}
    for code in (
        Turbo(k, **common),
        Convolutional(k, constraint_length=9, **common),
        Convolutional(k, decoder="bcjr", tail_biting=k % 2 == 1, **common),
    ):
        assert np.array_equal(code.decode(size * (2 * code.encode(bits) - 1)), bits)


@pytest.mark.parametrize("constraint_length", [4, 6])
def test_the_largest_llrs_do_not_overflow_the_turbo_decoders_metrics(constraint_length):
    code = Turbo(600, constraint_length=constraint_length)
    bits = random_bits(64, code.k)
    flips = np.random.default_rng(1).random((64, code.n)) < 0.03
    llr = np.where(code.encode(bits) != flips, np.inf, -np.inf)
    assert np.array_equal(code.decode(llr), bits)


@pytest.mark.parametrize("hard", [False, True])
def test_turbo_is_close_to_log_map(hard):
    code = Turbo(300, iterations=4)
    bits, llr = noisy(code, 300, 1.1 if hard else 0.76)
    llr = (1.75 * np.sign(llr) if hard else llr).astype("f")
    oracle = Turbo(300, iterations=4, decoder="sionna")
    ours, theirs = ((each.decode(llr) != bits).any(axis=1).sum() for each in (code, oracle))
    assert ours <= 1.25 * theirs >= 30
    assert (code.revision, oracle.revision) == (1, 0)


@pytest.mark.parametrize("code", [Turbo(300), Convolutional(30, tail_biting=True)])
def test_a_block_does_not_depend_on_its_neighbours(code):
    _, llr = noisy(code, 100, 0.8)
    assert np.array_equal(code.decode(llr), np.concatenate([code.decode(block[None]) for block in llr]))


@pytest.mark.parametrize("code", [Turbo(16, iterations=1, decoder="sionna"), Convolutional(16, decoder="sionna-bcjr")])
def test_sionnas_soft_decoders_have_gradients(code):
    llr = tf.constant(noisy(code, 2, 1.0)[1], tf.float32)
    with tf.GradientTape() as tape:
        tape.watch(llr)
        logits = code.decoder(llr, training=True)
    assert np.abs(tf.convert_to_tensor(tape.gradient(logits, llr))).max() > 0


@pytest.mark.parametrize("decoder", ["sionna", "sionna-bcjr"])
def test_sionna_takes_own_polynomials_and_rates(decoder):
    code, bits = Convolutional(30, polynomials=["23", "35"], rate="3/4", decoder=decoder), random_bits(3, 30)
    assert np.array_equal(code.decode(400 * code.encode(bits) - 200), bits)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"polynomials": ["6", "5"]}, "polynomials.*catastrophic"),
        ({"constraint_length": 3, "puncture": [[1, 1], [0, 0]]}, "puncture.*catastrophic"),
        ({"polynomials": [133, 171]}, "in quotes"),
        ({"polynomials": ["5", "7"], "constraint_length": 7}, "have 3"),
        ({"polynomials": ["5", "7"], "rate": "1/3"}, "give 0.5"),
        ({"puncture": [[1, 1], [1]]}, "equally long"),
        ({"rate": "3/4", "n": 100}, "sends 94 bits"),
        ({"tail_biting": True, "decoder": "sionna"}, "cannot decode"),
        ({"polynomials": ["4", "3"], "puncture": ["110", "111"], "rate": "1/2"}, "give 0.6"),
        ({"terminate": False, "puncture": ["011", "011"]}, "catastrophic|share a codeword"),
        ({"terminate": False, "polynomials": ["1", "7"], "puncture": ["11", "10"]}, "share a codeword"),
    ],
)
def test_bad_convolutional_codes_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Convolutional(64, **options)


def test_results_are_the_same_without_vector_extensions(generic_cpu):
    program = """
import hashlib, numpy as np
import mqlink
from mqlink.codes import Convolutional, Turbo
made = Turbo(300), Convolutional(50, tail_biting=True), Convolutional(50, decoder="bcjr")
noise = np.random.default_rng(0).normal
print(hashlib.sha256(b"".join(code.decode(noise(-1, 2, (40, code.n))).tobytes() for code in made)).hexdigest())
"""
    host = python(program)
    baseline = python(program, env=generic_cpu)
    assert len(host.stdout) == 65, host.stderr
    assert host.stdout == baseline.stdout
