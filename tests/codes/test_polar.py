import functools
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sionna.phy.fec.crc import CRCEncoder
from sionna.phy.fec.polar import Polar5GDecoder, Polar5GEncoder
from sionna.phy.fec.polar.utils import generate_5g_ranking

from mqlink.codes import Polar5G
from mqlink.codes.parts.polar_construction import construct, triangular_order
from mqlink.kernels.polar import batch
from mqlink.options import Note, OptionError
from tests.support import FALSE_ALARM, python, random_bits

pytestmark = pytest.mark.filterwarnings("ignore::mqlink.options.Note")
PATTERN = [0, 1, 2, 4, 3, 5, 6, 7, 8, 16, 9, 17, 10, 18, 11, 19, 12, 20, 13, 21, 14, 22, 15, 23, 24, 25, 26, 28, 27]
PATTERN += [29, 30, 31]
LIST_SIZES = [1, 2, 3, 4, 8, 12, 16, 32]


def payload_of(k):
    return k + (6 if k < 20 else 11)


def payloads(n):
    return [payload_of(k) for k in range(12, 1014) if payload_of(k) <= n]


@functools.cache
def tables(length):
    size = length // 32
    return generate_5g_ranking(0, length, sort=False)[0], [PATTERN[i // size] * size + i % size for i in range(length)]


def by_the_standard(length, n, punctured):
    """Clauses 5.4.1.1 and 5.4.1.2 a step at a time: the inputs that may be free, and the places that are sent."""
    ranking, order = tables(length)
    if n >= length:
        barred, sent = set(), [order[i % length] for i in range(n)]
    elif punctured:
        weak = math.ceil(3 * length / 4 - n / 2 if n >= 3 * length / 4 else 9 * length / 16 - n / 4)
        barred, sent = {*order[: length - n], *range(weak)}, order[length - n :]
    else:
        barred, sent = set(order[n:]), order[:n]
    return np.array([place for place in ranking.tolist() if place not in barred]), np.array(sent)


def unknown_inputs(erased):
    """The inputs that successive cancellation cannot find when these places of a codeword are erased."""
    if not erased.any() or erased.all():
        return erased
    first, second = np.split(erased, 2)
    return np.concatenate([unknown_inputs(first | second), unknown_inputs(first & second)])


def assert_decodable(code, usable, punctured):
    unsent = np.ones(code.length, bool)
    unsent[code.sent] = False
    assert sorted(code.shortened) == ([] if punctured else np.flatnonzero(unsent).tolist())
    assert not unsent[usable].any()
    if punctured:
        assert not unknown_inputs(unsent)[usable].any()
    else:  # an input reaches the places whose binary digits it covers
        assert not (usable[:, None] & code.shortened == code.shortened).any()


def test_every_size_follows_the_standard_and_can_be_decoded():
    sizes = 0
    for n in range(18, 1089):
        expected, power = {}, math.ceil(math.log2(n))
        for payload in payloads(n):
            code = construct(payload, n)
            halved = n <= 9 / 8 * 2 ** (power - 1) and payload / n < 9 / 16
            assert code.length == 2 ** max(min(power - halved, math.ceil(math.log2(8 * payload)), 10), 5)
            punctured = n < code.length and payload / n <= 7 / 16
            case = (code.length, punctured)
            if case not in expected:
                expected[case] = by_the_standard(code.length, n, punctured)
                assert_decodable(code, expected[case][0], punctured)
            usable, sent = expected[case]
            assert len(code.free) == payload
            assert (code.free.tobytes(), code.sent.tobytes()) == (usable[-payload:].tobytes(), sent.tobytes())
            sizes += 1
    assert sizes == 566_671


def assert_is_sionnas_code_where_the_frozen_sets_agree(k, n):
    code, theirs = Polar5G(k, n), Polar5GEncoder(k, n)
    same = set(theirs.info_pos) == set(construct(payload_of(k), n).free)
    bits = random_bits(21, k)
    assert np.array_equal(code.encoder(bits), theirs(bits)) == same


@pytest.mark.parametrize(
    ("k", "n"), [(12, 18), (20, 1088), (23, 96), (23, 97), (128, 256), (100, 280), (267, 638), (1013, 1024)]
)
def test_the_encoder_is_sionnas_where_that_follows_the_standard(k, n):
    assert_is_sionnas_code_where_the_frozen_sets_agree(k, n)


@settings(max_examples=20)
@given(st.integers(20, 450), st.floats(1, 4))
def test_so_it_is_at_random_sizes(k, expansion):
    assert_is_sionnas_code_where_the_frozen_sets_agree(k, min(int(payload_of(k) * expansion), 1088))


@pytest.mark.parametrize(("k", "n"), [(267, 638), (263, 627), (269, 640), (23, 96), (12, 18), (500, 700), (30, 1000)])
def test_successive_cancellation_makes_no_error_without_noise(k, n):
    code, bits = Polar5G(k, n, list_size=1), random_bits(50, k)
    assert np.array_equal(code.decoder(20 * code.encoder(bits) - 10), bits)


def test_the_missing_parity_check_bits_get_a_note():
    with pytest.warns(Note, match="three parity-check bits"):
        Polar5G(19, 27).encoder(random_bits(1, 19))


def test_a_fingerprint_needs_no_tensorflow():
    program = "import sys, mqlink.codes as c; c.Polar5G(23, 96).fingerprint(); print('tensorflow' in sys.modules)"
    assert python(program).stdout == "False\n"


def noisy(code, blocks, ebno_db):
    rng, snr = np.random.default_rng(1), 2 * code.k / code.n * 10 ** (ebno_db / 10)
    bits = rng.integers(0, 2, (blocks, code.k))
    return bits, 2 * snr * (2 * code.encode(bits) - 1) + rng.normal(0, 2 * snr**0.5, (blocks, code.n))


def errors(decoded, bits):
    return (decoded != bits).any(axis=1).sum()


@pytest.mark.parametrize(("k", "n"), [(12, 40), (32, 128), (140, 576)])
def test_the_downlink_encoder_is_sionnas(k, n):
    bits = random_bits(35, k)
    theirs = Polar5GEncoder(k, n, channel_type="downlink")(bits)
    assert np.array_equal(Polar5G(k, n, direction="downlink").encode(bits), theirs)


def test_the_broadcast_code_meets_its_published_error_rate():
    code = Polar5G(32, 864, direction="downlink")  # robmaunder/polar-3gpp-matlab has 0.00988 at Es/N0 = -7.9 dB
    bits, llr = noisy(code, 20_000, -7.9 + 10 * math.log10(864 / 64))
    assert 1 / 1.3 < errors(code.decode(llr), bits) / 197.6 < 1.3


@pytest.mark.parametrize(("k", "n"), [(12, 21), (19, 60), (12, 207), (12, 208), (16, 400)])
def test_parity_check_bits_follow_the_standards_shift_register(k, n):
    code, message, payload = Polar5G(k, n), random_bits(8, k), k + 6
    length = construct(payload, n).length
    usable, sent = by_the_standard(length, n, n < length and payload / n <= 7 / 16)
    used = usable[-payload - 3 :].tolist()
    generator = functools.reduce(np.kron, [np.array([[1, 0], [1, 1]])] * int(math.log2(length)))
    lightest = min(reversed(used[3:]), key=lambda row: generator[row].sum())
    parity = [*used[:2], lightest if n - payload + 3 > 192 else used[2]]
    for bits, word in zip(np.asarray(CRCEncoder("CRC6")(message), int), code.encode(message), strict=True):
        inputs, register, source = np.zeros(length, int), [0] * 5, iter(bits)
        for place in range(length):
            register = [*register[1:], register[0]]
            if place in parity:
                inputs[place] = register[0]
            elif place in used:
                inputs[place] = next(source)
                register[0] ^= inputs[place]
        assert np.array_equal(word, (inputs @ generator % 2)[sent][triangular_order(n)])


@pytest.mark.parametrize("list_size", [1, 2, 3, 8, 16, 32])
@pytest.mark.parametrize(("k", "n"), [(16, 64), (70, 110)])
def test_any_list_errs_like_the_exact_decoder_and_ignores_its_neighbours(k, n, list_size):
    code = Polar5G(k, n, list_size=list_size)
    bits, llr = noisy(code, 600, 2)
    decoded, exact = code.decode(llr), errors(code._decoder.exactly(llr), bits)
    assert errors(decoded, bits) <= exact + math.sqrt(exact)
    assert np.array_equal(code.decode(llr[:0:-3]), decoded[:0:-3])


def test_each_longer_list_corrects_blocks_that_the_shorter_one_loses():
    bits, llr = noisy(Polar5G(40, 96), 3000, 1.5)
    failed = {size: (Polar5G(40, 96, list_size=size).decode(llr) != bits).any(axis=1) for size in LIST_SIZES}
    for shorter, longer in itertools.pairwise(LIST_SIZES):
        # A sign test, on the blocks that only one of the two lists loses.
        rescued = np.count_nonzero(failed[shorter] & ~failed[longer])
        spoiled = np.count_nonzero(failed[longer] & ~failed[shorter])
        assert stats.binom.sf(rescued - 1, rescued + spoiled, 0.5) < FALSE_ALARM, (shorter, longer)


@pytest.mark.parametrize("list_size", [2, 16])
def test_the_list_size_reaches_sionnas_decoder(list_size):
    code = Polar5G(24, 64, list_size=list_size, decoder="sionna")
    _, llr = noisy(code, 30, -1)
    stock = Polar5GDecoder(Polar5GEncoder(24, 64), dec_type="SCL", list_size=list_size, cpu_only=True)
    assert np.array_equal(code.decode(llr), stock(llr.astype("f")))


def test_stopping_early_adds_no_errors_though_stopping_at_any_valid_crc_would():
    code = Polar5G(16, 64)
    bits, llr = noisy(code, 60_000, 4)
    full, hasty = (errors(code._decoder(llr, sure), bits) for sure in (np.inf, -1e30))
    assert errors(code.decode(llr), bits) <= 1.05 * full < hasty / 1.2


@pytest.mark.parametrize("size", [1e-3, 200, np.inf])
@pytest.mark.parametrize(("k", "n"), [(12, 1088), (512, 1024), (600, 700)])
def test_noiseless_llrs_of_any_size_decode(k, n, size):
    code, bits = Polar5G(k, n), random_bits(19, k)
    assert np.array_equal(code.decode(size * (2 * code.encode(bits) - 1)), bits)


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_sionnas_decoder_agrees(direction):
    code = Polar5G(23, 96, direction=direction)
    bits, llr = noisy(code, 40, 4)
    theirs = Polar5G(23, 96, direction=direction, decoder="sionna").decode(llr)
    assert abs(errors(theirs, bits) - errors(code.decode(llr), bits)) <= 2


@pytest.mark.parametrize(
    ("k", "options", "remedy"),
    [
        (141, {"direction": "downlink"}, "140 or less"),
        (19, {"decoder": "sionna"}, "simd"),
        (40, {"decoder": "sionna", "list_size": 3}, "power of two"),
    ],
)
def test_what_does_not_exist_is_refused(k, options, remedy):
    with pytest.raises(OptionError, match=remedy):
        Polar5G(k, 400, **options)


def test_another_cpu_decodes_alike(generic_cpu):
    program = (
        "import numpy as np, mqlink.codes as c; llr = np.random.default_rng(0).normal(0, 3, (99, 128));"
        "print([np.packbits(c.Polar5G(60, 128, list_size=s).decode(llr) > 0).tolist() for s in (8, 16)])"
    )
    here = python(program).stdout
    assert python(program, env=generic_cpu).stdout == here != ""


def test_a_block_is_decoded_alike_whatever_blocks_are_beside_it():
    code = Polar5G(64, 128)
    llr = np.random.default_rng(0).normal(-2.6, 2.3, (400, 128)).astype(np.float32)
    decoder = code._decoder
    work = np.empty((3 * 128, 32), np.float32)

    def odds(frames):
        """What the list of two makes of these frames, which decides whether they get a longer one."""
        out = np.empty((len(llr), code.k), np.float32)
        return batch._improve(decoder.code, decoder._routes[1], llr, frames, work, out, np.full(len(llr), np.inf))

    together = odds(np.arange(len(llr)))
    assert np.isfinite(together).sum() > 100
    assert together.tolist() == [odds(np.array([frame])).item() for frame in range(len(llr))]
    assert (code.revision, Polar5G(64, 128, list_size=2).revision) == (3, 2)
