"""What the layers of relays and receivers share: a `Relaying`, and the channel state among their inputs."""

import functools
from collections.abc import Callable, Sequence
from typing import Unpack

import numpy as np

from mqlink.layers.core.block import SetupBlock
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.layers.core.host import run, split_by_snr
from mqlink.quantization import Relaying
from mqlink.tensors import Shape, Tensor
from mqlink.theory import MQSetup

STATE_INPUTS = ("gain", "leverage", "noise")


class RelayingKeywords(LayerKeywords, total=False):
    """The keywords of every layer, and the one by which a config gives the rest of a `Relaying`."""

    relaying: Config | None


class RelayingBlock(SetupBlock):
    """A layer that applies a part of a `Relaying`.

    Args:
        setup: A `Relaying`; or an `MQSetup`, which stands for its own quantizer on its own real channel.
        relaying: In a config, the rest of the `Relaying`, as its `to_table` gives it.
    """

    setup: MQSetup

    def __init__(
        self, setup: Relaying | MQSetup | Config, relaying: Config | None = None, **kwargs: Unpack[LayerKeywords]
    ) -> None:
        super().__init__(setup.setup if isinstance(setup, Relaying) else setup, **kwargs)
        if isinstance(setup, Relaying):
            self._relaying = setup
        elif relaying is not None:
            self._relaying = Relaying.from_table(self.setup, relaying)
        else:
            self._relaying = Relaying.of(self.setup)

    @property
    def relaying(self) -> Relaying:
        """It follows the attribute `setup`, which a user may set."""
        if self._relaying.setup is not self.setup:
            self._relaying = self._relaying.with_setup(self.setup)
        return self._relaying

    @property
    def state_inputs(self) -> tuple[str, ...]:
        """The names of the inputs that hold the receiver's channel state. Fixed, real gains need none."""
        return STATE_INPUTS if self.relaying.csi.is_input else ()

    @property
    def runs_in_tiles(self) -> bool:
        """A user's quantizer gets real arrays."""
        return super().runs_in_tiles and not self.relaying.quantizer.foreign_parts()

    def run_with_state(
        self, function: Callable[..., np.ndarray], inputs: Sequence[Tensor], dtype: str, shape: Shape
    ) -> Tensor:
        """`function(snr_db, *arrays)` for each distinct SNR, which is the last of the inputs."""
        if not self.relaying.csi.is_input:
            return run(functools.partial(split_by_snr, self, function), inputs, dtype, shape, self.runs_in_tiles)
        return run(functools.partial(self._by_snr, function), inputs, dtype, shape, self.runs_in_tiles)

    def _by_snr(self, function: Callable[..., np.ndarray], *values: np.ndarray) -> np.ndarray:
        """The noise's terms have a shape of their own, so it is the numbers of the blocks that are split by SNR."""
        *arrays, snr_db = values
        self._check_shapes(arrays)
        blocks = len(arrays[0])

        def on_blocks(own_snr_db: float, numbers: np.ndarray) -> np.ndarray:
            if len(numbers) == blocks:
                return function(own_snr_db, *arrays)
            return function(own_snr_db, *(array[numbers[:, 0]] for array in arrays))

        return split_by_snr(self, on_blocks, np.arange(blocks)[:, None], snr_db)

    def _check_shapes(self, arrays: Sequence[np.ndarray]) -> None:
        shape = arrays[0].shape
        dimensions = self.relaying.csi.dimensions
        fits = len(shape) == 2 and shape[1] % dimensions == 0
        for name, array in zip(self.takes, arrays, strict=False):
            if fits and name == "noise":
                fits = array.shape in [(shape[0], 4, 1), (shape[0], 4, shape[1] // dimensions)]
            elif fits:
                fits = array.shape == shape
        if not fits:
            raise ValueError(
                f"{self.name} expected {self.takes} of one batch, received {[array.shape for array in arrays]}."
            )

    def get_config(self) -> Config:
        config = super().get_config()
        if self.relaying != Relaying.of(self.setup):
            config["relaying"] = self.relaying.to_table()
        return config
