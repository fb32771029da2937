import hashlib
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mqlink.channels import Noise
from mqlink.channels.captures import Capture, alignment, faults
from mqlink.channels.captures.column import columns_of
from mqlink.channels.captures.corrections import Corrections, _cosine_and_sine
from mqlink.options.values import pack_array
from tests.channels.captures import flat, opened, pair, spoiled

SEEDS = st.integers(0, 2**32)


def truth(samples):
    return np.corrcoef(flat(samples).T)[0, 1]


@settings(max_examples=150)
@given(
    SEEDS,
    st.sampled_from([0, 0, 0.05, -0.3, 0.9, -0.999]),
    st.sampled_from([16, 41, 300, 3001]),
    st.booleans(),
    st.sampled_from([0, 0.7, 0.98, -0.9]),
    st.sampled_from(["steady", "impulses", "bursts", "tones"]),
)
def test_aligned_or_independent_noises_gain_nothing(seed, correlation, length, complex_valued, pole, kind):
    samples, random = pair(correlation, length, seed, complex_valued, pole * (length > 99)), np.random.default_rng(seed)
    if kind == "tones":  # each radio has a spur of its own
        tones = np.exp(2j * np.pi * np.arange(length)[:, None] * [0.11, 0.27])
        samples = samples + (tones if complex_valued else tones.real)
    elif kind != "steady":
        run = 1 if kind == "impulses" else 50
        samples = samples * np.repeat(np.where(random.random(length) < 0.05, 10, 1), run)[:length, None]
    found = alignment.aligned(Capture(*columns_of(samples)))[0].corrections
    assert (found.lag, found.phase_deg, found.drift) == (0, 0, 0)


@given(SEEDS, st.integers(-300, 300), st.integers(-140, 140), st.sampled_from([0, 1e-4, -0.013, 0.41]))
def test_a_lag_a_phase_a_drift_and_dc_are_undone_together(seed, lag, phase_deg, drift):
    clean = pair(0.95, seed=seed, complex_valued=True)
    noise, notes = opened((spoiled(clean, lag, phase_deg, drift) + np.array([2 - 1j, 3j])) * [1e-3, 50])
    found = noise.capture.corrections
    assert noise.correlation == pytest.approx(truth(clean), abs=0.004)
    assert (found.lag, found.drift) == (lag, pytest.approx(drift, abs=1e-5))
    assert np.angle(noise.capture.complex_correlation, deg=True) == pytest.approx(phase_deg, abs=4)
    assert ("DC" in notes, "this lag" in notes, "this drift" in notes) == (True, bool(lag), bool(drift))
    assert ("phase" in notes) == bool(found.phase_deg)


@pytest.mark.parametrize(("lag", "complex_valued", "drift"), [(0.3, False, 0), (-4.5, False, 0), (9.8, True, 0.2)])
def test_a_fractional_lag_is_undone(lag, complex_valued, drift):
    clean = pair(0.99, 5000, complex_valued=complex_valued, pole=0.6)
    noise = opened(spoiled(clean, lag, drift=drift))[0]
    assert noise.capture.corrections.lag == pytest.approx(lag, abs=0.02)
    assert noise.correlation == pytest.approx(truth(clean), abs=0.002)


@pytest.mark.parametrize("lag", [0.5, -3.3])
def test_a_fractional_lag_is_undone_to_a_thousandth_within_the_band(lag):
    """A sinc that is cut off without a taper leaves an error of about 1%, which would cap λ near 0.9999."""
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(size=8000))
    spectrum[np.fft.rfftfreq(8000) > 0.35] = 0
    noise = np.fft.irfft(spectrum)
    one, other = alignment.aligned(Capture(*columns_of(spoiled(np.c_[noise, noise], lag))))[0].recording.T
    assert np.std(other - one) < 1e-3 * np.std(one)


@pytest.mark.parametrize(("phase_deg", "sign", "undone_deg"), [(155, -1, -25), (145, 1, 145), (-155, -1, 25)])
def test_a_phase_within_30_degrees_of_180_means_a_negative_correlation(phase_deg, sign, undone_deg):
    noise = opened(spoiled(pair(0.95, complex_valued=True), phase_deg=phase_deg))[0]
    assert noise.correlation == pytest.approx(0.95 * sign, abs=0.01)
    assert noise.capture.corrections.phase_deg == pytest.approx(undone_deg, abs=1.5)


@pytest.mark.parametrize(("phase_deg", "is_undone"), [(3, False), (8, True)])
def test_a_phase_is_undone_only_if_it_closes_a_hundredth_of_the_gap_to_1(phase_deg, is_undone):
    """At λ = 0.7 these close 0.3% and 2.2%, and so many samples leave no doubt about either."""
    noise = opened(spoiled(pair(0.7, 30_000, complex_valued=True), phase_deg=phase_deg))[0]
    assert bool(noise.capture.corrections.phase_deg) == is_undone


@pytest.mark.parametrize(
    ("place", "first_size", "later_size", "dropped"),
    [(20, 40, 0, 21), (30, 40, 0, 0), (20, 40, 20, 0), (20, 40, 12, 21)],
)
def test_a_start_up_spike_is_early_and_three_times_all_the_rest(place, first_size, later_size, dropped):
    samples = pair(0.9)
    samples[place] = first_size
    samples[1500] = later_size
    assert faults.start_up(Capture(*columns_of(samples))) == dropped


def test_a_dropped_start_up_spike_reaches_neither_an_early_column_nor_the_dc():
    clean = pair(0.99, complex_valued=True)
    samples = spoiled(clean, -8) + np.array([2 - 1j, 3j])
    samples[:2] = [5000, 5000j]
    noise = opened(samples)[0]
    assert noise.recording == pytest.approx(flat(clean[10:] - clean.mean(axis=0)), abs=0.02)


def test_a_weak_spike_is_named_at_its_place_in_the_file_if_it_lowers_the_correlation():
    samples = spoiled(pair(0.999, 10_000), -8)
    samples[4999, 0] = 12  # 1.4% of the power, but several times what the noises do not share
    assert "(sample 5000)" in opened(samples)[1]


@pytest.mark.parametrize("lag", [-600, 600])
def test_a_lag_of_nearly_a_quarter_of_the_capture_is_found(lag):
    assert opened(spoiled(pair(0.9, 2500), lag))[0].capture.corrections.lag == lag


@pytest.mark.parametrize("change", [{"skip": 1}, {"lag": 5}, {"phase_deg": 1}, {"drift": 0.1}, {"dc": [1, 0, 0, 0]}])
def test_each_correction_of_the_same_samples_changes_what_plays_and_the_key(change):
    noise = opened(spoiled(pair(complex_valued=True), 4, 40))[0]
    changed = Noise(recording=noise.to_table()["recording"] | change)
    assert not np.array_equal(changed.recording, noise.recording)
    assert changed.fingerprint() != noise.fingerprint()


def test_a_drift_costs_no_correlation_and_hides_no_lag():
    coloured = pair(0.999, complex_valued=True, pole=0.95)
    steady_power = np.exp(1j * np.angle(pair(1, complex_valued=True))) + 0.1 * pair(0, seed=1, complex_valued=True)
    for clean in (coloured, steady_power):
        noise = opened(spoiled(clean, 40, 10, 0.01) + 1j)[0]
        assert 1 - noise.correlation == pytest.approx(1 - truth(clean), rel=0.03)


def test_smoothing_is_not_taken_for_a_lag():
    slow = pair(1, 100_000, pole=0.99999)
    samples = slow / slow.std() + 0.3 * pair(0, 100_000, seed=1)
    assert opened(samples)[0].capture.corrections == Corrections()


@pytest.mark.parametrize(("complex_valued", "phase_deg"), [(False, 0), (True, 0), (True, -12)])
def test_a_negative_correlation_stays_negative(complex_valued, phase_deg):
    noise = opened(spoiled(pair(-0.9, complex_valued=complex_valued), -6, phase_deg))[0]
    assert noise.correlation == pytest.approx(-0.9, abs=0.02)


@pytest.mark.parametrize("drift", [2e-6, 0.01])
def test_a_drift_is_followed_beyond_the_samples_that_are_searched(monkeypatch, drift):
    monkeypatch.setattr(alignment, "WINDOW", 1024)
    clean = pair(0.9, 100_000, complex_valued=True)
    noise = opened(spoiled(clean, 5, 70, drift))[0]
    assert noise.correlation == pytest.approx(truth(clean), abs=1e-4)


def test_a_small_dc_offset_counts_where_the_noises_nearly_cancel():
    clean = pair(0.9999, complex_valued=True)
    assert opened(clean + np.array([0, 0.03 - 0.03j]))[0].correlation == pytest.approx(truth(clean), abs=1e-6)


def test_a_start_up_transient_is_dropped_and_impulses_stay():
    clean = pair(0.9)
    noise, notes = opened(np.r_[[[500, 1], [0, 0], [-90, 200], [7, -30]], clean])
    assert "first 4 sample" in notes
    assert np.array_equal(noise.recording, clean)
    impulsive = clean * np.where(np.arange(len(clean)) % 97 == 0, 30, 1)[:, None]
    noise, notes = opened(impulsive)
    assert "They play, as impulsive noise" in notes
    assert np.array_equal(noise.recording, impulsive)


def test_a_lone_spike_is_named_and_hides_no_lag():
    clean = pair(0.99, 10_000)
    samples = spoiled(clean, 3)
    samples[1233, 0] = 18
    noise, notes = opened(samples)
    assert noise.capture.corrections.lag == 3
    assert "1 spike(s) beyond 10 deviations (sample 1234)" in notes
    assert float(notes.partition("λ is ")[2].split()[0]) == pytest.approx(truth(clean), abs=1e-3)


@pytest.mark.parametrize(("gain", "kind"), [(60, np.int8), (60, float), (1, np.int8), (25, np.int8)])
def test_clipping_is_named_and_coarse_steps_are_not(gain, kind):
    samples = np.clip(np.round(pair() * [1, gain]), -128, 127).astype(kind)
    clipped = np.isin(samples, [-128, 127]).sum()
    noise, notes = opened(samples)
    assert f"is clipped: {clipped} values" in notes if clipped else notes == ""
    assert np.array_equal(noise.recording, samples)


def test_what_cannot_be_undone_is_named(tmp_path):
    assert "varies along it" in opened(np.r_[pair(0.9, 5000), pair(0.1, 3000, seed=1)])[1]
    np.save(tmp_path / "x.npy", pair(0))
    assert "no clear correlation" in opened(tmp_path / "x.npy")[1]


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_do_not_matter(unit):
    samples = spoiled(pair(complex_valued=True), 2, 40)
    assert opened(samples * unit)[0].samples == pytest.approx(opened(samples)[0].samples)


def test_a_rebuilt_noise_plays_the_same_without_a_maths_library(monkeypatch):
    noise = opened(spoiled(pair(0.99, complex_valued=True), -2.4, 100, 0.003).astype(np.complex64) + 1)[0]
    table, samples = json.loads(json.dumps(noise.to_table())), noise.samples
    for name in ("exp", "sin", "cos", "sinc", "convolve"):
        monkeypatch.setattr(np, name, None)
    for rebuilt in (Noise(**table), pickle.loads(pickle.dumps(noise)), noise.replace()):
        assert np.array_equal(rebuilt.samples, samples)
        assert (rebuilt.fingerprint(), rebuilt.correlation) == (noise.fingerprint(), noise.correlation)


def test_the_series_gives_cosine_and_sine():
    turns = np.linspace(-3, 3, 1001)
    cosine, sine = _cosine_and_sine(turns)
    assert cosine + 1j * sine == pytest.approx(np.exp(2j * np.pi * turns), abs=1e-13)


def test_a_corrected_capture_has_its_own_key_and_a_saved_one_plays_as_it_did():
    lagged = spoiled(pair(), 4)
    saved = opened(pack_array(lagged))[0]
    assert np.array_equal(saved.recording, lagged)
    assert saved.fingerprint() != opened(lagged)[0].fingerprint()


@pytest.mark.parametrize(
    ("complex_valued", "fingerprint", "correlation", "last"),
    [
        (False, "e2ecb778443ae6dc", -0.969860466421, [-0.5842033593421831, 0.5227077312526205]),
        (True, "92819dba4ec4a434", 0.969990084598, [0.15228228102669814, -0.049918956088896224]),
    ],
)
def test_a_clean_capture_is_what_it_was_in_the_first_release(complex_valued, fingerprint, correlation, last):
    a, b, c, d = np.frombuffer(hashlib.shake_128().digest(840_000), np.int8).reshape(4, -1, 3).sum(axis=2)
    noise = Noise(recording=np.c_[a + 1j * c, 4 * a + b + 1j * (4 * c + d)] if complex_valued else np.c_[a, b - 4 * a])
    assert (noise.fingerprint()[:16], noise.correlation) == (fingerprint, correlation)
    assert noise.samples[:, -1] == pytest.approx(last, abs=1e-13)


def test_the_first_release_s_names():
    from mqlink.channels.captures.recording import real_samples, standardised

    samples = pair(complex_valued=True)
    real = real_samples(samples)
    assert np.array_equal(real, flat(samples))
    assert pytest.approx((real - real.mean(axis=0)) / real.std(axis=0), abs=1e-8) == standardised(real).T
