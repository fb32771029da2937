"""The options that `mq`, `trellis-mq` and `cf` share, each at a value where it changes what a terminal sends."""

import numpy as np
import pytest

from mqlink import codes, schemes
from mqlink.kernels.trellis.quantizer import quantize
from tests.support import diamond, random_bits, relay

CODE = codes.LDPC5G(100, 400)
SYMBOLS = 200
SNR_DB = -14.0
POINTS = np.array([-2.5, -1.0, 1.0, 2.5])
UNGERBOECK_CHECKS = {4: (0o5, 0o2), 16: (0o23, 0o4)}
PLANES = ["whole", "whole"]
ABSOLUTE = {"step": 0.5, "reference_snr_db": SNR_DB - 6}


@pytest.mark.parametrize(
    ("make", "scheme", "options"),
    [
        (relay, schemes.MQ, {"receiver": "soft", "levels": 4, "reliable": "parity", **ABSOLUTE}),
        (relay, schemes.TrellisMQ, {"states": 4, "levels": 4, "reliable": "parity", **ABSOLUTE}),
        (relay, schemes.TrellisMQ, {"states": 16, "levels": 4, "reliable": "message", "step_scale": 1.2}),
        (diamond, schemes.TrellisMQ, {"states": 4, "planes": PLANES, "reliable": "parity", **ABSOLUTE}),
        (diamond, schemes.TrellisMQ, {"states": 16, "planes": PLANES, "reliable": "message", "step_scale": 1.2}),
        (relay, schemes.CF, {"planes": PLANES, "points": 4, "reliable": "parity", "step_scale": 1.2}),
        (relay, schemes.CF, {"states": 4, "planes": PLANES, "points": 4, "reliable": "message", "step_scale": 1.4}),
    ],
)
def test_the_terminals_do_what_the_options_say(make, scheme, options):
    link = make(scheme=scheme(constellation=POINTS.tolist(), duty=0.4, **options), code=CODE)
    assert link.channel_uses == SYMBOLS / 0.4

    amplitudes = POINTS * np.sqrt(10 ** (SNR_DB / 10) / 0.4 / np.mean(POINTS**2))
    x = link.transmit(random_bits(4, CODE.k), SNR_DB).numpy()
    np.testing.assert_allclose(np.unique(x), amplitudes, rtol=1e-5)

    if "step" in options:
        step = options["step"] * 10 ** ((SNR_DB - options["reference_snr_db"]) / 20)
    else:
        leverage = 2.0 if make is diamond else 1.99
        step = options["step_scale"] * leverage * np.ptp(amplitudes) / 3
    heard = np.random.default_rng(1).normal(size=x.shape).astype(np.float32)
    if "states" in options:
        expected = quantize(2 * heard.astype(float) / step, UNGERBOECK_CHECKS[options["states"]], 4)
    else:
        expected = np.floor(heard.astype(float) / step) % 4
    sent = link.relay(heard, SNR_DB).numpy()
    if "planes" in options:
        sent = sent[:, :SYMBOLS] + 2 * sent[:, SYMBOLS:]
    np.testing.assert_array_equal(sent, expected)

    # The 5G codeword starts with message bits, and ends with parity bits.
    found = link.sampler.signals(400, SNR_DB, [1])
    doubt = np.logaddexp(0, found["llr"] * (1 - 2 * found["codeword"]))
    message_is_better = doubt[:, :50].mean() < doubt[:, -50:].mean()
    assert message_is_better == (options["reliable"] == "message")
