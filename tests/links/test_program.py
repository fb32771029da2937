"""A sweep runs a traced link without TensorFlow's executor, and must get what TensorFlow gets."""

import tracemalloc

import numpy as np
import pytest
import tensorflow as tf

from mqlink import codes, layers, schemes
from mqlink.kernels.runtime import tiles
from mqlink.kernels.signal import symbols
from mqlink.layers.core import host
from mqlink.links.program import Program
from mqlink.quantization import Modulo
from mqlink.theory import MQSetup
from tests.support import count, diamond, relay

CODE = codes.LDPC5G(50, 110)
SOFT = schemes.MQ(receiver="soft")
FADED = {"baseband": "complex", "fading": "rayleigh", "link_rate": 2}
LINKS = {
    "hard": lambda: relay(code=CODE),
    "sign, under impulses": lambda: relay(code=CODE, scheme=schemes.MQ(receiver="sign"), noise="impulsive"),
    "equivalent": lambda: relay(code=CODE, simulate="equivalent"),
    "three levels": lambda: relay(code=CODE, scheme=schemes.MQ(levels=3), link_rate=2),
    "trellis": lambda: relay(code=CODE, scheme=schemes.TrellisMQ()),
    "a long quasi-cyclic code": lambda: relay(code=codes.LDPC5G(4224, 8448, iterations=2)),
    "more bits than the code has": lambda: relay(code=codes.LDPC5G(40, 400, iterations=1)),
    "diamond": lambda: diamond(code=CODE),
    "Rayleigh": lambda: relay(code=CODE, scheme=SOFT, **FADED),
    "pilots": lambda: relay(code=CODE, scheme=SOFT, **FADED, coherence=8, pilots=2),
}


@pytest.mark.parametrize("name", LINKS)
def test_a_program_gives_every_signal_as_its_graph_does(name, monkeypatch):
    traced = LINKS[name]().sampler._traced(None)
    arguments = (np.array(37, np.int32), np.array(-17.0), np.array([5, 0], np.int64))
    expected = traced.graph(*map(tf.constant, arguments))
    monkeypatch.setattr(tiles, "_TILE_BYTES", 1)
    found = traced.program.run(*arguments)
    assert found.keys() == expected.keys()
    assert np.sum(found["bits"] != found["decoded"]) > 0
    for signal, values in expected.items():
        np.testing.assert_array_equal(found[signal], values.numpy(), strict=True)


def program_of(function):
    return Program.of(tf.function(function).get_concrete_function(tf.TensorSpec([None, 4, 3])))


@pytest.mark.parametrize("place", [np.s_[..., 1:], np.s_[-1, ::-2], np.s_[:, None, 1:3, -2], np.s_[1:, ..., :-1]])
def test_a_slice_is_that_of_numpy(place):
    x = np.arange(24, dtype=np.float32).reshape(2, 4, 3)
    assert np.array_equal(program_of(lambda values: {"part": values[place]}).run(x)["part"], x[place])


def test_stacking_takes_its_axis_and_a_shape_is_checked():
    x = np.arange(24, dtype=np.float32).reshape(2, 4, 3)
    assert program_of(lambda values: {"both": tf.stack([values, values], 2)}).run(x)["both"].shape == (2, 4, 2, 3)
    with pytest.raises(ValueError, match="incompatible"):
        program_of(lambda values: {"same": tf.ensure_shape(values, [5, 4, 3])}).run(x)


def cleared(values):
    values[...] = 0
    return values


def test_a_function_that_works_in_place_comes_after_the_kernels_that_were_called_before_it():
    def both(values):
        doubled = host.run(lambda y: symbols.affine(y, 2.0, 0.0), [values], "float64", values.shape, in_tiles=True)
        return {"doubled": doubled, "cleared": host.run(cleared, [values], "float64", values.shape)}

    program = Program.of(tf.function(both).get_concrete_function(tf.TensorSpec([None, 2], tf.float64)))
    assert program.run(np.ones((1, 2)))["doubled"].tolist() == [[2, 2]]


def test_no_batch_can_change_a_constant_for_the_next():
    program = program_of(lambda values: {"cleared": host.run(cleared, [tf.constant([1.0, 2.0])], "float32", (2,))})
    with pytest.raises(ValueError, match="read-only"):
        program.run(np.ones((1, 4, 3), np.float32))


def test_a_users_encoder_that_works_in_place_leaves_the_messages_as_they_were():
    class Inverting(codes.Code):
        k: int = 8
        n: int = 8

        def encode(self, bits):
            return np.subtract(1, bits, out=bits)

        def decode(self, llr):
            return llr < 0

    assert count(relay(code=Inverting(), correlation=1.0), 50, 0.0).bit_errors == 0


def test_a_graph_with_arithmetic_weights_or_a_check_is_left_to_tensorflow():
    weight = tf.Variable(1.0)

    def checked(values):
        tf.debugging.Assert(tf.reduce_all(values > 0), ["negative"])
        return {"same": values}

    assert program_of(lambda values: {"same": values}) is not None
    assert program_of(lambda values: {"larger": tf.exp(values)}) is None
    assert program_of(lambda values: {"weight": tf.identity(weight)}) is None
    assert program_of(checked) is None


@pytest.mark.parametrize("options", [{}, FADED])
def test_a_batch_holds_no_signal_between_its_messages_and_its_decisions(options):
    link = relay(code=codes.LDPC5G(1024, 2048), scheme=SOFT, **options)
    link.sampler.simulate(1, 0.0, [1, 0])
    tracemalloc.start()
    link.sampler.simulate(1024, 0.0, [1, 0])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    messages_and_decisions = 4 * 1024 * (1024 + 1024)
    assert peak < 1.5 * messages_and_decisions  # any other whole signal would add as much again


def test_a_users_subclass_of_a_layer_gets_real_arrays():
    class Mapper(layers.PAMMapper):
        pass

    setup = MQSetup(alpha=-1.0, correlation=0.99)
    assert layers.PAMMapper(setup).runs_in_tiles
    assert not Mapper(setup).runs_in_tiles


def test_a_users_quantizer_gets_real_arrays():
    seen = []

    class Quantizer(Modulo):
        kind = "watched"

        def quantize_observation(self, y, scaling, levels):
            seen.append(type(y))
            return super().quantize_observation(y, scaling, levels)

    link = relay(code=CODE, scheme=schemes.QF(quantizer=Quantizer(), step="paper"))
    link.sampler.simulate(3, 0.0, [1, 0])
    assert link.sampler._traced(("bits", "decoded", "energy")).program is not None
    assert seen == [np.ndarray]
