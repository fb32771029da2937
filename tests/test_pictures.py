"""The manual's pictures show what its text says of them."""

import functools

import numpy as np
import pytest

from doctools import fronthaul, pictures
from mqlink import theory


def shaded(ax, heights):
    spans = [patch.get_bbox().intervaly for patch in ax.patches]
    return np.any([(low <= heights) & (heights < high) for low, high in spans], axis=0)


def test_the_modulo_stripes_are_the_papers_and_tell_the_symbols_apart():
    ordinary, wrapped = pictures.modulo().axes
    step = theory.MQSetup(alpha=pictures.ALPHA, correlation=pictures.CORRELATION).at(pictures.SNR_DB).step
    heights = np.linspace(-3.2, 3.2, 1000)
    assert np.array_equal(shaded(wrapped, heights), np.floor(heights / step) % 2 == 1)
    assert np.array_equal(shaded(ordinary, heights), heights >= 0)

    residues = [y0 - pictures.CORRELATION * y for y, y0 in (line.get_data() for line in wrapped.lines)]
    deviation = np.sqrt(1 - pictures.CORRELATION**2)
    standard_error = deviation * np.sqrt(2 / len(residues[0]))
    assert residues[0].mean() - residues[1].mean() == pytest.approx(step, abs=4.5 * standard_error)
    assert residues[0].std() == pytest.approx(deviation, abs=4.5 * standard_error / 2)


def test_a_burst_keeps_the_mean_power_and_the_link_rate():
    for ax, active in zip(pictures.bursts().axes, (12, 6), strict=True):
        powers = [bar.get_height() for bar in ax.patches]
        link_bits = [float(text.get_text()) for text in ax.texts[:12]]
        assert np.count_nonzero(powers) == active
        assert np.mean(powers) == np.mean(link_bits) == 1


def test_the_rates_are_in_order_between_the_closed_forms():
    (ax,) = pictures.rates().axes
    power = 10 ** (ax.lines[0].get_xdata() / 10)
    cutset, cf, trellis, soft, hard, direct = (line.get_ydata() for line in ax.lines)
    assert direct == pytest.approx(np.log2(1 + power) / 2)
    assert cutset == pytest.approx(np.minimum(direct + 1, np.log2(1 + power + 1.99**2 * power / 0.0199) / 2))
    assert np.all((cutset > cf) & (cf > soft) & (soft > hard) & (hard > direct))
    assert np.all(cf[:30] > trellis[:30])
    assert np.all(trellis[:30] > soft[:30])


@pytest.mark.slow
def test_the_link_bits_are_those_of_an_independent_prototype(monkeypatch):
    """With four relays at 30 dB, it is 2 dB off between 3 and 4 bits of MQ, and near 6 of a uniform quantizer."""
    monkeypatch.setattr(fronthaul, "_BLOCKS", 100)
    monkeypatch.setattr(fronthaul, "INRS_DB", (30,))
    monkeypatch.setattr(fronthaul, "bits_needed", functools.partial(fronthaul.bits_needed, relays=4))
    qf, bfp, mq = (line.get_ydata()[0] for line in fronthaul.link_bits().axes[0].lines)
    assert 2.6 < mq < 3.5
    assert 5.6 < qf < 6.4
    assert qf - 0.3 < bfp < qf + 0.9
