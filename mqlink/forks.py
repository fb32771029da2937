"""Notices a process that was forked after TensorFlow ran, without loading TensorFlow."""

import os
import sys

_inherited_tensorflow = False


def _after_fork() -> None:
    global _inherited_tensorflow
    module = sys.modules.get("tensorflow.python.eager.context")
    context = getattr(module, "_context", None)
    _inherited_tensorflow = bool(getattr(context, "_initialized", False))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def require_own_tensorflow() -> None:
    """Raise where TensorFlow would wait for ever on threads that a fork did not copy."""
    if _inherited_tensorflow:
        raise ValueError(
            "This process was forked after TensorFlow had run, and TensorFlow would hang in it. Start processes "
            'with "spawn", as in multiprocessing.get_context("spawn").Pool(), or give the sweep workers= instead.'
        )
