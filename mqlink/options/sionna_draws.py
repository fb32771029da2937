"""Makes the random numbers of Sionna's blocks and channel models follow from a seed of ours.

Sionna draws from one global generator, `config.tf_rng`. Threads that shared it would get their numbers in an order
that changes from run to run. So inside `seeded_draws`, and only in the thread that entered it, that name gives a
generator without state. Everywhere else Sionna's own generator is left as it is.
"""

import contextlib
import contextvars
import functools
from collections.abc import Iterator

from mqlink.options.sionna_version import import_sionna
from mqlink.tensors import Tensor


class SeededDraws:
    """The methods of `tf.random.Generator` that Sionna uses, as pure functions of a seed and of the draw's number.

    Args:
        seed: One int64.

    Attributes:
        count: How many draws have been made.
    """

    def __init__(self, seed: Tensor | int) -> None:
        import tensorflow as tf

        self._tf = tf
        self._seed = tf.convert_to_tensor(seed, tf.int64)
        self._graph = tf.compat.v1.get_default_graph()
        self.count = 0

    def _next_seed(self) -> Tensor:
        if self._tf.compat.v1.get_default_graph() is not self._graph:
            raise ValueError(
                "it draws random numbers inside a TensorFlow loop or function of its own, where a seed would give "
                "every pass the same numbers"
            )
        self.count += 1
        return self._tf.stack([self._seed, self.count])

    def normal(
        self, shape: Tensor, mean: Tensor | float = 0.0, stddev: Tensor | float = 1.0, dtype: object = "float32"
    ) -> Tensor:
        """Draw Gaussian numbers."""
        return self._tf.random.stateless_normal(shape, self._next_seed(), mean, stddev, self._tf.as_dtype(dtype))

    def uniform(
        self, shape: Tensor, minval: Tensor | float = 0, maxval: Tensor | float | None = None, dtype: object = "float32"
    ) -> Tensor:
        """Draw uniform numbers."""
        return self._tf.random.stateless_uniform(shape, self._next_seed(), minval, maxval, self._tf.as_dtype(dtype))


_CURRENT: contextvars.ContextVar[SeededDraws | None] = contextvars.ContextVar("sionna_draws", default=None)


@functools.cache
def _route_sionnas_generator() -> None:
    """Make `config.tf_rng` give the current thread's `SeededDraws`, if it has any."""
    config_class = type(import_sionna("sionna.phy").config)
    sionnas_generator = vars(config_class)["tf_rng"].fget
    config_class.tf_rng = property(lambda config: _CURRENT.get() or sionnas_generator(config))


@contextlib.contextmanager
def seeded_draws(seed: Tensor | int) -> Iterator[SeededDraws]:
    """Run or trace Sionna's code inside this, to make its random numbers a pure function of one int64."""
    _route_sionnas_generator()
    draws = SeededDraws(seed)
    token = _CURRENT.set(draws)
    try:
        yield draws
    finally:
        _CURRENT.reset(token)
