"""Channels that add correlated noises to scaled copies of one signal."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mqlink.channels import Noise
from mqlink.kernels.signal.draws import draws_of
from mqlink.layers.core.backend import serializable, tf
from mqlink.layers.core.host import run_many
from mqlink.layers.core.randomness import RandomBlock, count_blocks, report_energy
from mqlink.options import within
from mqlink.options.values import to_number, to_numbers
from mqlink.tensors import Shape, Tensor

_LAYER_KEYWORDS = ("name", "trainable", "dtype", "seed")


@serializable
class CorrelatedChannel(RandomBlock):
    """Gives several noisy observations of one signal, whose noises are correlated. Gradients flow to X.

        Y_i = gain_i · X + Z_i

    Each noise has variance 1, and each later one has the correlation λ with the first. If λ is positive, every two
    have it.

    Args:
        gains: The real gain of each observation.
        **kwargs: `seed`, and the keywords of `mqlink.channels.Noise`, such as `correlation` and `noise`.

    Shape:
        X `[..., uses]` to a list of float64 tensors of that shape, one for each gain.

    Example:
        >>> first, second = CorrelatedChannel([1.0, 3.0], correlation=1.0, seed=1)(np.ones((1, 2)))
        >>> (second - first).numpy().round(9).tolist()  # at λ = 1 the noise cancels
        [[2.0, 2.0]]
    """

    output_dtype = "float64"
    _takes_stand_ins = True

    def __init__(self, gains: Sequence[float], **kwargs: Any) -> None:
        layer_keywords = {key: value for key, value in kwargs.items() if key in _LAYER_KEYWORDS}
        noise_keywords = {key: value for key, value in kwargs.items() if key not in _LAYER_KEYWORDS}
        super().__init__(**layer_keywords)
        with within(f"gains = {gains!r}"):
            self.gains = to_numbers(gains)
        self.noise = Noise(**noise_keywords)
        if not self.noise.has_one_correlation:
            raise ValueError(f"{type(self).__name__} takes one correlation. For any other noises, use ArrayChannel.")
        if self.noise.dimensions == 2:
            raise ValueError(f"{type(self).__name__} is real. For baseband = 'complex', use FadingChannel.")

    def call(self, x: Tensor) -> list[Tensor]:
        x = tf.cast(x, tf.float64)
        results = [("float64", shape) for shape in (*self.output_shape_for(x), ())]
        *outputs, energy = run_many(self._observe, [self.next_seed(count_blocks(x)), x], results, self.runs_in_tiles)
        if report_energy(energy):
            return outputs
        # A zero that carries the gradient. tf.custom_gradient would keep every graph alive for good.
        zero = x - tf.stop_gradient(x)
        return [tf.stop_gradient(output) + gain * zero for gain, output in zip(self.gains, outputs, strict=True)]

    def _observe(self, seed: np.ndarray, x: np.ndarray) -> list[np.ndarray | float]:
        """The observations, and then the energy of x."""
        if self.noise.gaussian and not self.noise.is_shared_by_all(len(self.gains)):
            # One kernel draws the noises and adds the signal.
            outputs, energy = draws_of(seed).observe(x, self.gains, self.noise.correlation)
            return [*outputs, energy]
        noises, energy = self.noise.draw_noises(seed, x, len(self.gains))
        outputs = [gain * x + noise for gain, noise in zip(self.gains, noises, strict=True)]
        return [*outputs, energy]

    def compute_output_shape(self, input_shape: Shape) -> list[Shape]:
        return [tuple(input_shape)] * len(self.gains)

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), **self._gain_config(), **self.noise.to_table()}

    def _gain_config(self) -> dict[str, float | list[float]]:
        """The gains, under the names that this class's constructor takes."""
        return {"gains": list(self.gains)}


@serializable
class RelayChannel(CorrelatedChannel):
    """The relay channel, which gives what the receiver and each relay hear.

        Y = X + Z,   Y0 = αX + Z0

    Each noise has variance 1, and each relay's has the correlation λ with the receiver's.

    Args:
        alpha: The relay's gain α, or a list with one for each relay.
        **kwargs: `seed`, and the keywords of `mqlink.channels.Noise`, such as `correlation` and `noise`.

    Shape:
        X `[..., uses]` to the list `[Y, Y0, ...]`, each float64 of that shape.

    Example:
        >>> y, y0 = RelayChannel(alpha=-1.0, correlation=1.0, seed=1)(np.ones((1, 3)))
        >>> (y - y0).numpy().round(9).tolist()  # at λ = 1 the noise cancels, which leaves (1 − α) X
        [[2.0, 2.0, 2.0]]
    """

    def __init__(self, alpha: float | Sequence[float], **kwargs: Any) -> None:
        with within(f"alpha = {alpha!r}"):
            gains = (1.0, *to_numbers(alpha))
        super().__init__(gains, **kwargs)

    def _gain_config(self) -> dict[str, float | list[float]]:
        return {"alpha": list(self.gains[1:])}


@serializable
class DiamondChannel(CorrelatedChannel):
    """The diamond channel, which gives what its two relays hear.

        Y1 = αX + Z1,   Y2 = βX + Z2

    The noises have variance 1 and the correlation λ.

    Args:
        alpha: Relay 1's gain α.
        beta: Relay 2's gain β.
        **kwargs: `seed`, and the keywords of `mqlink.channels.Noise`, such as `correlation` and `noise`.

    Shape:
        X `[..., uses]` to the list `[Y1, Y2]`, each float64 of that shape.

    Example:
        >>> y1, y2 = DiamondChannel(alpha=1.0, beta=-1.0, correlation=1.0, seed=1)(np.ones((1, 2)))
        >>> (y1 - y2).numpy().round(9).tolist()  # at λ = 1 the noise cancels, which leaves (α − β) X
        [[2.0, 2.0]]
    """

    def __init__(self, alpha: float, beta: float, **kwargs: Any) -> None:
        with within(f"alpha = {alpha!r}, beta = {beta!r}"):
            gains = (to_number(alpha), to_number(beta))
        super().__init__(gains, **kwargs)

    def _gain_config(self) -> dict[str, float | list[float]]:
        return {"alpha": self.gains[0], "beta": self.gains[1]}
