"""The receiver's side of Slepian-Wolf coding: it recovers a relay's bit planes from their syndromes."""

import functools
from collections.abc import Sequence
from typing import Unpack

from mqlink.layers.core.backend import serializable, tf
from mqlink.layers.core.block import resized
from mqlink.layers.core.coding import Decoder
from mqlink.layers.core.configs import Config
from mqlink.layers.core.host import run, split_by_snr
from mqlink.layers.core.relaying_block import RelayingKeywords
from mqlink.layers.relay.syndromes import PlaneCode, PlanesBlock
from mqlink.quantization import Relaying
from mqlink.tensors import Shape, Tensor
from mqlink.theory import MQSetup


class _PlaneDecoder(PlanesBlock):
    def __init__(
        self,
        setup: Relaying | MQSetup | Config,
        planes: Sequence[PlaneCode],
        count: int,
        **kwargs: Unpack[RelayingKeywords],
    ) -> None:
        super().__init__(setup, planes, count, **kwargs)
        self.decoders = [Decoder(code) for code in planes if code is not None]
        self.takes = (*self.takes[:2], *self.state_inputs, "snr_db")

    def _split(self, sent: Tensor) -> list[Tensor]:
        return tf.split(tf.cast(sent, tf.int32), self.sizes, axis=1)

    def _decode(self, plane: int, syndrome: Tensor, inputs: list[Tensor]) -> Tensor:
        """A coded plane's bits. `inputs` are the side information, the planes under this one, the state and the SNR."""
        weigh = functools.partial(self.relaying.plane_llrs, plane)
        return self._from_llrs(plane, syndrome, self.run_with_state(weigh, inputs, "float32", inputs[1].shape))

    def _from_llrs(self, plane: int, syndrome: Tensor, llr: Tensor) -> Tensor:
        """The likeliest bits that have this syndrome."""
        place = self.place_of(plane)
        assert place is not None
        encoder = self.encoders[place]
        code = encoder.code
        # The plane is some codeword plus this word. Flipping the LLRs by it leaves the codeword to be decoded.
        coset_leader = tf.pad(tf.reshape(syndrome, [-1, code.n - code.k]), [[0, 0], [code.k, 0]])
        flipped = tf.reshape(llr, [-1, code.n]) * tf.cast(1 - 2 * coset_leader, tf.float32)
        codeword = encoder(self.decoders[place](flipped))
        return tf.reshape((tf.cast(codeword, tf.int32) + coset_leader) % 2, [-1, self.count])


@serializable
class SyndromeDecoder(_PlaneDecoder):
    """Recovers a relay's integers, plane by plane, each against the side information and the planes under it.

    The side information is the receiver's observation Y, or on the diamond the other relay's integers.

    Args:
        setup: The link's `MQSetup`, `TrellisSetup` or `Relaying`.
        planes: Each plane's code, or None, as for `SyndromeFormer`.
        count: The integers in a block.

    Shape:
        `[y, syndromes, snr_db]`, with y `[batch, count]`, to integers `[batch, count]`. Where the channel state is an
        input, `gain, leverage, noise` come before `snr_db`.

    Example:
        >>> from mqlink import codes
        >>> from mqlink.layers import MQRelay, SyndromeFormer
        >>> setup = MQSetup(alpha=-1.0, correlation=0.99, receiver="soft", modulo=False, step=1.0)
        >>> planes = [codes.LDPC([[1, 1, 1]])]
        >>> y, y0 = np.array([[1.4, -0.8, 0.1]]), np.array([[1.3, -0.9, -0.1]])  # they differ in their last sign
        >>> cells = MQRelay(setup)([y0, -20.0])
        >>> syndrome = SyndromeFormer(setup, planes, count=3)(cells)
        >>> np.array_equal(SyndromeDecoder(setup, planes, count=3)([y, syndrome, -20.0]), cells)
        True
    """

    takes = ("y", "syndromes", "snr_db")

    def call(self, inputs: list[Tensor]) -> Tensor:
        side_information, sent, *state_and_snr = inputs
        cells = tf.zeros_like(side_information, tf.int32)
        for plane, bits in enumerate(self._split(sent)):
            if self.place_of(plane) is not None:
                bits = self._decode(plane, bits, [side_information, cells, *state_and_snr])
            cells += bits * 2**plane
        return cells


@serializable
class LeaderDecoder(_PlaneDecoder):
    """Recovers the integers of the diamond's relay that is compressed alone, plane by plane.

    It has no side information. A plane's LLRs come from the law of the relay's cells, and from the planes under it.

    Args:
        setup: The link's `Relaying`, whose `roles` name the relay.
        planes: Each plane's code, or None, as for `SyndromeFormer`.
        count: The integers in a block.

    Shape:
        `[syndromes, snr_db]` to integers `[batch, count]`.

    Example:
        >>> setup = MQSetup(alpha=1.0, beta=-1.0, correlation=0.99, levels=4)
        >>> LeaderDecoder(setup, [None, None], count=2)([np.array([[1, 0, 1, 1]]), 0.0]).numpy().tolist()
        [[3, 2]]
    """

    def __init__(
        self,
        setup: Relaying | MQSetup | Config,
        planes: Sequence[PlaneCode],
        count: int,
        **kwargs: Unpack[RelayingKeywords],
    ) -> None:
        super().__init__(setup, planes, count, **kwargs)
        self.takes = ("syndromes", "snr_db")
        if self.decoders and self.relaying.roles is None:
            raise ValueError("setup does not say which relay leads. Give a Relaying that has roles.")

    def call(self, inputs: list[Tensor]) -> Tensor:
        sent, snr_db = inputs
        cells = tf.zeros([tf.shape(sent)[0], self.count], tf.int32)
        for plane, bits in enumerate(self._split(sent)):
            if self.place_of(plane) is not None:
                weigh = functools.partial(split_by_snr, self, functools.partial(self.relaying.leader_llrs, plane))
                bits = self._from_llrs(plane, bits, run(weigh, [cells, snr_db], "float32", cells.shape))
            cells += bits * 2**plane
        return cells

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        return resized(input_shape[0], sum(self.sizes), self.count)


@serializable
class DifferenceDecoder(_PlaneDecoder):
    """Körner and Marton's decoder: it recovers the difference of the diamond's relays' integers, but not the integers.

    Both relays send their top plane's syndrome under one linear code, so the sum of the two is the syndrome of the
    planes' XOR. The first output gets zeros in that plane and the second gets the XOR, which keeps their difference.

    Args:
        setup: The link's `TrellisSetup` or `Relaying`, whose cells wrap around.
        planes: None for each plane but the top one, and then that plane's code.
        count: The integers in a block.

    Shape:
        `[syndromes_1, syndromes_2, snr_db]` to two tensors of integers `[batch, count]`. Where the channel state is an
        input, `gain, leverage, noise` come before `snr_db`.

    Example:
        >>> from mqlink import codes
        >>> setup = MQSetup(alpha=1.0, beta=-1.0, correlation=0.99, levels=4)
        >>> decoder = DifferenceDecoder(setup, [None, codes.LDPC([[1, 1, 1]])], count=3)
        >>> [output.shape for output in decoder([np.zeros((1, 4)), np.zeros((1, 4)), 0.0])]
        [TensorShape([1, 3]), TensorShape([1, 3])]
    """

    takes = ("syndromes_1", "syndromes_2", "snr_db")

    def __init__(
        self,
        setup: Relaying | MQSetup | Config,
        planes: Sequence[PlaneCode],
        count: int,
        **kwargs: Unpack[RelayingKeywords],
    ) -> None:
        super().__init__(setup, planes, count, **kwargs)
        if any(code is not None for code in planes[:-1]):
            raise ValueError("planes has a code under the top plane, which would hide a carry. Give None there.")

    def call(self, inputs: list[Tensor]) -> list[Tensor]:
        sent_1, sent_2, *state_and_snr = inputs
        first = tf.zeros([tf.shape(sent_1)[0], self.count], tf.int32)
        second = first
        for plane, (bits_1, bits_2) in enumerate(zip(self._split(sent_1), self._split(sent_2), strict=True)):
            if self.place_of(plane) is None:
                first += bits_1 * 2**plane
                second += bits_2 * 2**plane
            else:
                second += self._decode(plane, (bits_1 + bits_2) % 2, [first, second, *state_and_snr]) * 2**plane
        return [first, second]

    def compute_output_shape(self, input_shape: list[Shape]) -> list[Shape]:
        return [resized(shape, sum(self.sizes), self.count) for shape in input_shape[:2]]
