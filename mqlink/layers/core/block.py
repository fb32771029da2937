"""The base classes of mqlink's layers, with the helpers that a subclass needs."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self, Unpack, cast

from mqlink.layers.core.backend import keras, tf
from mqlink.layers.core.configs import FORMAT_VERSION, Config, LayerKeywords, current_config
from mqlink.layers.core.inputs import as_real, as_tensor
from mqlink.layers.core.setups import setup_from_config, setup_to_config
from mqlink.layers.core.shapes import resized, scaled
from mqlink.options.base import loading
from mqlink.options.identity import is_foreign
from mqlink.theory import MQSetup

__all__ = [
    "FORMAT_VERSION",
    "Block",
    "Config",
    "LayerKeywords",
    "SetupBlock",
    "as_real",
    "as_tensor",
    "current_config",
    "resized",
    "scaled",
]

# One tensor or shape, or a list of them. Which of the two depends on the subclass, so the base class cannot say.
Nested = Any


class Block(keras.layers.Layer):
    """A Keras layer that keeps the precision of its inputs, and accepts plain numbers and arrays.

    A fine quantizer step needs all of float64, so a block never narrows its inputs. It also ignores Keras's global
    dtype policy, so that results do not depend on that setting.

    Attributes:
        takes: The names of the inputs. A layer with several inputs takes them as a list.
        output_dtype: The type of every output.
    """

    takes: tuple[str, ...] = ("inputs",)
    output_dtype = "float32"
    _takes_stand_ins: ClassVar[bool] = False

    def __init__(self, **kwargs: Unpack[LayerKeywords]) -> None:
        kwargs["dtype"] = kwargs.get("dtype") or "float32"
        super().__init__(autocast=False, **kwargs)
        self.supports_jit = False  # XLA cannot call the kernels

    @tf.autograph.experimental.do_not_convert
    def __call__(self, inputs: object, **kwargs: object) -> Nested:
        return super().__call__(self._as_real_inputs(inputs), **kwargs)

    def _as_real_inputs(self, inputs: object) -> Nested:
        layer_name = type(self).__name__
        if len(self.takes) == 1:
            return as_real(inputs, f"{layer_name}'s input")
        expectation = f"{layer_name} expected [{', '.join(self.takes)}]"
        if not isinstance(inputs, list | tuple):
            raise ValueError(f"{expectation}, received one input.")
        if len(inputs) != len(self.takes):
            raise ValueError(f"{expectation}, received {len(inputs)} inputs.")
        return [as_real(value, f"{layer_name}'s input {name}") for name, value in zip(self.takes, inputs, strict=True)]

    @property
    def runs_in_tiles(self) -> bool:
        """Whether the layer's NumPy function takes stand-ins for arrays, as `host.run_many` describes.

        A built-in layer says so in `_takes_stand_ins`. A user's subclass may need real arrays, and always gets them.
        """
        return self._takes_stand_ins and not is_foreign(type(self))

    def build(self, input_shape: Nested) -> None:
        """Do nothing. A block's weights do not depend on its input, so `__init__` makes them."""

    def compute_output_shape(self, input_shape: Nested) -> Nested:
        """By default, the output has the shape of the first input."""
        if len(self.takes) == 1:
            return input_shape
        return input_shape[0]

    def compute_output_spec(self, inputs: Nested, **kwargs: object) -> Nested:
        """Return the symbolic outputs, for Keras's functional API."""
        shapes = self.output_shape_for(inputs)
        return keras.tree.map_shape_structure(lambda shape: keras.KerasTensor(shape, self.output_dtype), shapes)

    def output_shape_for(self, inputs: Nested) -> Nested:
        """Return `compute_output_shape` for the shapes of these tensors."""
        shapes = [tuple(value.shape) for value in keras.tree.flatten(inputs)]
        if len(self.takes) == 1:
            return self.compute_output_shape(shapes[0])
        return self.compute_output_shape(shapes)

    def get_config(self) -> Config:
        return {"name": self.name, "trainable": self.trainable, "format_version": FORMAT_VERSION}

    @classmethod
    def from_config(cls, config: Mapping[str, object]) -> Self:
        arguments = cast(LayerKeywords, current_config(config))  # with the subclass's own arguments
        with loading():
            return cls(**arguments)


class SetupBlock(Block):
    """A layer that takes its constellation, step and other numbers from a setup, at the SNR of each call.

    Args:
        setup: An instance of `setup_type`, or its fields as a dict. In a dict, the key `kind` may name the class:
            `"mq"`, `"trellis"` or `"lattice"`.

    Attributes:
        setup_type: The class of setup that the layer needs.
        setup: The setup. A subclass narrows its type by annotating it again.
    """

    setup_type: ClassVar[type] = MQSetup

    def __init__(self, setup: object, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        if isinstance(setup, Mapping):
            setup = setup_from_config(setup, self.setup_type)
        if not isinstance(setup, self.setup_type):
            raise ValueError(f"{type(self).__name__} expected a {self.setup_type.__name__}, received {setup!r}.")
        self.setup: Any = setup

    def get_config(self) -> Config:
        return {**super().get_config(), "setup": setup_to_config(self.setup)}
