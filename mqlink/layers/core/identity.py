"""What identifies a Keras object in the keys of stored counts.

Two models share their counts if they have the same wiring, attributes and weights. Their names, and how they were
trained, do not matter.
"""

import functools
import types
import warnings
from collections.abc import Mapping

import numpy as np

from mqlink.layers.core.backend import keras, tf
from mqlink.layers.core.block import SetupBlock
from mqlink.layers.core.configs import Config
from mqlink.layers.core.setups import setup_to_config
from mqlink.options import Options
from mqlink.options.bytecode import Bytecode
from mqlink.options.identity import Identity, describe, is_foreign
from mqlink.theory import MQSetup

_NOT_BEHAVIOUR = ("name", "trainable", "format_version", "shared_object_id", "build_config", "compile_config")
_SET_BY_LOOPS = {"history", "stop_training", "stop_evaluating", "stop_predicting"}


@functools.cache
def _layer_bookkeeping() -> set[str]:
    """Return the attributes that Keras gives every layer."""
    return set(vars(keras.layers.Layer(name="blank")))


@functools.cache
def _model_bookkeeping() -> set[str]:
    """Return the attributes that compiling and training add to a model, such as `loss`, `optimizer` and `history`."""
    model = keras.Model(name="blank")
    model.compile(optimizer=None, jit_compile=False)
    return {*vars(model), *_SET_BY_LOOPS} - _layer_bookkeeping()


def _own_methods(layer: keras.layers.Layer) -> list[Bytecode]:
    """Return the methods and properties that a user wrote, in the layer's class and in its base classes."""
    methods = []
    for layer_type in filter(is_foreign, type(layer).__mro__):
        for member in vars(layer_type).values():
            if isinstance(member, property):
                member = member.fget
            if isinstance(member, types.FunctionType):
                methods.append(Bytecode(member))
    return methods


def own_attributes(layer: keras.layers.Layer) -> dict[str, object]:
    """Return the attributes that a layer holds beyond Keras's bookkeeping.

    A private attribute counts if the class's own code names it. On a model, a name that Keras's training uses counts
    if the class's own code assigns to it.
    """
    methods = _own_methods(layer)
    assigned = {name for method in methods for name in method.attributes_assigned()}
    read = {name for method in methods for name in method.attributes_read()}
    ignored = _layer_bookkeeping()
    if isinstance(layer, keras.Model):
        ignored = ignored | (_model_bookkeeping() - assigned)
    return {
        name: value
        for name, value in vars(layer).items()
        if name not in ignored and (name in read or name in assigned or not name.startswith("_"))
    }


def _nameless(config: object) -> object:
    """Return a config, at every depth, without the entries that do not affect a layer's output."""
    if isinstance(config, Mapping):
        return {key: _nameless(value) for key, value in config.items() if key not in _NOT_BEHAVIOUR}
    if isinstance(config, list | tuple):
        return [_nameless(item) for item in config]
    return config


@functools.singledispatch
def _hashed_config(operation: keras.Operation) -> Config:
    """Return the config that stands for a library's layer in a key."""
    with warnings.catch_warnings():  # this config is hashed, and never loaded
        warnings.filterwarnings("ignore", "The object being serialized includes a `lambda`")
        return operation.get_config()


@_hashed_config.register(SetupBlock)
def _hashed_config_with_setup(layer: SetupBlock) -> Config:
    """Stored counts must keep their keys, so the tag is left out, and so are later fields that have no effect."""
    setup = setup_to_config(layer.setup)
    setup.pop("kind", None)
    if isinstance(layer.setup, MQSetup) and not layer.setup.edge_shift:
        del setup["avoid_edges"]
        if setup["gain_ratio"] is None:
            del setup["gain_ratio"]
    if setup.get("reference_snr_db") is None and "states" not in setup:
        setup.pop("reference_snr_db", None)
    return {**layer.get_config(), "setup": setup}


def _wiring(model: keras.Function) -> list[object]:
    """Return a functional model's inputs, each call of a layer in it, and its outputs."""
    nodes = [node for _, level in sorted(model._nodes_by_depth.items(), reverse=True) for node in level]
    steps = [[node.operation, node.arguments.args, node.arguments.kwargs, node.outputs] for node in nodes]
    return [model.inputs, steps, model.output]


@describe.register(keras.Operation)
def _operation(value: keras.Operation, identity: Identity) -> object:
    """A user's layer is described by its code and attributes, and a library's layer by its config."""
    parts: list[object] = [type(value)]
    if isinstance(value, keras.layers.Layer):
        parts += [value.dtype_policy.name, value.weights]
    if isinstance(value, keras.Function):
        parts.append(_wiring(value))
    elif isinstance(value, keras.layers.Layer):
        parts.append(value._flatten_layers(include_self=False, recursive=False))
    if is_foreign(type(value)):
        return [identity(parts), identity.members(own_attributes(value))]
    code = getattr(value, "code", None)
    if isinstance(value, keras.layers.Lambda):
        parts += [value.function, value.arguments]
    elif isinstance(code, Options):
        parts += [code, getattr(value, "copies", 1)]
    elif not isinstance(value, keras.Function | keras.Sequential):
        parts += [_nameless(_hashed_config(value)), getattr(value, "activation", None)]
    return identity(parts)


@describe.register(keras.Variable)
@describe.register(tf.Variable)
@describe.register(tf.Tensor)
def _tensor(value: tf.Tensor, identity: Identity) -> object:
    if tf.is_symbolic_tensor(value):
        return "symbolic"
    return identity(np.asarray(value))


@describe.register(keras.initializers.Initializer)  # the weights say what came of it
@describe.register(keras.random.SeedGenerator)  # a sweep reseeds it
@describe.register(keras.metrics.Metric)
@describe.register(keras.optimizers.Optimizer)
def _by_type(value: object, identity: Identity) -> object:
    return identity(type(value))


describe.register(keras.KerasTensor, lambda value, _: [tuple(value.shape), str(value.dtype)])
describe.register(tf.TensorShape, lambda value, _: str(value))
describe.register(tf.DType, lambda value, _: value.name)
