"""Schemes as a user writes them."""

from typing import ClassVar

import keras
from keras import ops

from mqlink import schemes

serializable = keras.saving.register_keras_serializable("tests")


def amplitude(snr_db):
    return 10 ** (snr_db[:, None] / 20)


@serializable
class BPSK(keras.layers.Layer):
    def __init__(self, gain=1.0, **kwargs):
        super().__init__(**kwargs)
        self.gain = gain

    def call(self, inputs):
        codeword, snr_db = inputs
        return self.gain * amplitude(snr_db) * (2 * codeword - 1)


@serializable
class Sign(keras.layers.Layer):
    def call(self, inputs):
        return ops.cast(inputs[0] > 0, "int32")


@serializable
class Weigh(keras.layers.Layer):
    """A learned weight for the observation, if there is one, and for each relay's bit."""

    def __init__(self, weights=(1.0, 1.0), **kwargs):
        super().__init__(**kwargs)
        self.scale = self.add_weight(shape=(len(weights),), initializer=keras.initializers.Constant(list(weights)))

    def call(self, inputs):
        votes = [part if "float" in str(part.dtype) else 2 * ops.cast(part, "float32") - 1 for part in inputs[:-1]]
        return sum(self.scale[index] * vote for index, vote in enumerate(votes))


def sign_forwarding(*weights, **options):
    parts = {"transmitter": BPSK(), "relay": Sign(), "receiver": Weigh(weights or (1.0, -1.0))}
    return schemes.Custom(**parts | options)


class SignForwarding(schemes.Scheme):
    """What a plug-in offers to configs."""

    kind: ClassVar = "sign-forwarding"
    trust: float = 1.0

    def plan(self, channel, code):
        return sign_forwarding(1.0, -self.trust).plan(channel, code)
