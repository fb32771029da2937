"""What cannot work says why, in one error of the right type."""

import os
from concurrent.futures import ThreadPoolExecutor

import keras
import numpy as np
import pytest
import tensorflow as tf

from mqlink import codes, layers, schemes
from mqlink.layers.core import host
from mqlink.links import BER, Link
from tests.layers.test_contract import CASES
from tests.links.test_keras import own_model
from tests.support import count, python, random_bits, relay

CODE, BITS = codes.Uncoded(8), random_bits(4, 8)
CALLS = {
    "sample": lambda link: link.sample(4, 0.0),
    "fit": lambda link: link.fit([BITS, 0.0], verbose=0),
    "evaluate": lambda link: link.evaluate([BITS, 0.0], verbose=0),
    "predict": lambda link: link.predict([BITS, 0.0], verbose=0),
    "predict_on_batch": lambda link: link.predict_on_batch([BITS, 0.0]),
}


class Odd(Exception):
    pass


def fail(value):
    raise Odd(int(value.size), "λ")


class Failing(keras.layers.Layer):
    def call(self, inputs):
        return host.run(fail, [inputs[0]], "float32", inputs[0].shape)


class Demanding(keras.layers.Layer):
    def call(self, inputs):
        return host.require(tf.reduce_all(inputs[0] > 1e9), 'Needs "λ" [more].', inputs[0])


@pytest.mark.filterwarnings("ignore:The model does not have any trainable")
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(("layer", "expected"), [(Failing, Odd(32, "λ")), (Demanding, ValueError('Needs "λ" [more].'))])
def test_an_error_in_a_graph_arrives_as_it_was_raised(call, layer, expected, monkeypatch):
    monkeypatch.setattr(Link, "check_isolation", lambda *_: None)  # it would meet the error before any graph does
    link = relay(code=CODE, replace={"receiver": layer()})
    link.compile()
    with pytest.raises(type(expected)) as caught:
        CALLS[call](link)
    assert caught.value.args == expected.args


def test_an_error_in_the_isolation_check_arrives_as_it_was_raised():
    with pytest.raises(Odd) as caught:
        relay(code=CODE, replace={"receiver": Failing()}).check_isolation()
    assert caught.value.args[1:] == ("λ",)
    assert keras.config.is_traceback_filtering_enabled()


def test_each_thread_gets_its_own_error():
    graph = tf.function(lambda x: host.run(fail, [x], "float32", ()), autograph=False)
    graph = graph.get_concrete_function(tf.TensorSpec([None]))

    def size_in_error(size):
        with pytest.raises(Odd) as caught, host.original_errors():
            graph(tf.zeros(size))
        return caught.value.args[0]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(size_in_error, range(24))) == list(range(24))
    with pytest.raises(tf.errors.InvalidArgumentError, match="not ours"), host.original_errors():
        tf.debugging.Assert(False, ["not ours"])


@pytest.mark.parametrize("name", [name for name in CASES if name != "SionnaBlock"])  # Sionna's take complex values
def test_every_input_of_every_layer_refuses_an_imaginary_part(name):
    arguments, inputs = CASES[name]
    kind = getattr(layers, name)
    layer = kind(*arguments, **({"correlation": 0.7} if issubclass(kind, layers.CorrelatedChannel) else {}))
    for place in range(len(flat := tf.nest.flatten(inputs))):
        spoilt = [value + 1j if index == place else value for index, value in enumerate(flat)]
        with pytest.raises(ValueError, match="complex values"):
            layer(tf.nest.pack_sequence_as(inputs, spoilt))


class Rotated(keras.layers.Layer):
    def __init__(self, factor):
        super().__init__()
        self.factor = factor

    def call(self, inputs):
        return tf.cast(2 * tf.nest.flatten(inputs)[0] - 1, tf.complex64) * self.factor


@pytest.mark.parametrize(
    "call",
    [
        *(
            lambda block=block: relay(code=CODE, replace={block: Rotated(1 + 5j)}).sample(4, 0.0)
            for block in ("encoder", "transmitter", "relay", "receiver")
        ),
        lambda: relay(code=CODE, replace={"decoder": Rotated(1j)})([BITS, 0.0]),
        lambda: relay(code=CODE)([BITS + 1j, 0.0]),
        lambda: relay(code=CODE).signals(BITS, 1j),
        lambda: relay(code=CODE).sample(4, ebno_db=1j),
        lambda: relay(code=CODE).predict([BITS, np.complex64(1j)], verbose=0),
        lambda: CODE.decoder(BITS * 1j),
        lambda: BER()(BITS, tf.constant(BITS * 1j)),
        lambda: host.run(lambda bits: bits * 1j, [BITS], "float32", BITS.shape),
    ],
)
def test_a_link_refuses_an_imaginary_part(call):
    with pytest.raises(ValueError, match="complex values"):
        call()


def test_real_values_of_a_complex_type_pass():  # as Sionna's PAM mapper gives them
    link, plain = (relay(scheme=schemes.Direct(), replace=own) for own in ({"transmitter": Rotated(1)}, {}))
    assert count(link, 4, 0.0).bit_errors == count(plain, 4, 0.0).bit_errors > 0


def test_xla_is_refused_and_compile_does_without():
    link, model, inputs = relay(code=CODE), own_model(), [tf.zeros((2, 100)), tf.zeros(2)]
    link.sample(4, 0.0)  # a graph that is traced already
    for function in (lambda: link([BITS, 0.0]), lambda: link.sample(4, 0.0), lambda: model(inputs)):
        with pytest.raises(ValueError, match="without jit_compile"):
            tf.function(function, jit_compile=True)()
    with pytest.warns(UserWarning, match="jit_compile=False"):
        link.compile(jit_compile=True)
    assert np.array_equal(link.predict([BITS, 30.0], verbose=0), BITS)


def test_export_is_refused(tmp_path):
    link = relay(code=CODE)
    link([BITS, np.zeros(4)])
    for export in (link.export, own_model().export, lambda path: tf.saved_model.save(own_model(), path)):
        with pytest.raises(ValueError, match=r"name\.keras"):
            export(str(tmp_path / "exported"))
    assert not list(tmp_path.rglob("*.pb"))


FORKS = """
import multiprocessing
import mqlink, mqlink.links

def make():
    return mqlink.RelayLink(alpha=-1.0, correlation=0.99, code=mqlink.codes.Uncoded(8))
def sweep(link=None):
    return mqlink.sweep(link or make(), [0], max_blocks=4).results[0].counts.blocks
def sample():
    return link.sample(4, 0.0)
def theory():
    return round(float(mqlink.theory.crossover(-10, -1, 0.99)), 3)
def forked(function, *arguments):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            print(pool.apply_async(function, arguments).get(60))
        except ValueError as error:
            print("spawn" if '"spawn"' in str(error) else error)

forked(sweep)
sweep(link := make())
forked(sweep)
forked(sweep, link)
forked(sample)
forked(theory)
print(sweep(link))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system does not fork")
def test_a_fork_after_tensorflow_ran_says_to_spawn():
    done = python(FORKS)
    assert done.stdout.split() == ["4", "spawn", "spawn", "spawn", "0.089", "4"], done.stderr
