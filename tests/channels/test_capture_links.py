import pickle

import keras
import numpy as np
import pytest

import mqlink
from mqlink import codes, layers
from mqlink.options import Note
from mqlink.simulation import BlueprintSource
from tests.channels.captures import pair, spoiled
from tests.support import relay


def test_a_corrected_capture_reaches_a_saved_link_and_a_worker(tmp_path):
    samples = spoiled(pair(0.99999, complex_valued=True), 11, 120, 0.02)
    with pytest.warns(Note, match="undone"):
        link = relay(correlation=None, recording=samples, code=codes.Uncoded(100))
    link.save(tmp_path / "link.keras")
    loaded = keras.saving.load_model(tmp_path / "link.keras")
    source = pickle.loads(pickle.dumps(BlueprintSource(link.blueprint)))
    assert isinstance(loaded, mqlink.RelayLink)
    assert loaded.blueprint.fingerprint() == source.blueprint.fingerprint() == link.blueprint.fingerprint()
    for simulate in (link.sampler.simulate, loaded.sampler.simulate, source.simulator()):
        bits, decoded, _ = simulate(20, -20.0, [1, 0])
        assert np.mean(bits != decoded) < 0.05  # unaligned noises give 0.5 at this SNR


def test_a_layer_plays_the_corrected_samples():
    with pytest.warns(Note, match="3 samples late"):
        layer = layers.RelayChannel(0.0, recording=spoiled(pair(-0.99999), 3), seed=1)
    for channel in (layer, layers.RelayChannel.from_config(layer.get_config())):
        y, y0 = channel(np.zeros((4, 900)))
        assert y.numpy() == pytest.approx(-y0.numpy(), abs=0.03)
        assert np.std(y) == pytest.approx(1, abs=0.03)
