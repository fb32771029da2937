"""A small cache of what is slow to build, such as Keras models and sampled limits. Each process has its own."""

import collections
import threading
from collections.abc import Callable
from typing import cast

LINKS_KEPT = 32
BUILD_LOCK = threading.RLock()  # Keras cannot build two models at once

_CACHE: collections.OrderedDict[str, object] = collections.OrderedDict()


def kept[Value](key: str, build: Callable[[], Value]) -> Value:
    """Return the value that is cached under `key`, and call `build` first if there is none.

    One value is built at a time. The cache holds the newest `LINKS_KEPT` values.
    """
    found = _CACHE.get(key)
    if found is not None:  # a thread that finds its value need not wait while another one builds
        return cast(Value, found)
    with BUILD_LOCK:
        if key not in _CACHE:
            _CACHE[key] = build()
            if len(_CACHE) > LINKS_KEPT:
                _CACHE.popitem(last=False)
        return cast(Value, _CACHE[key])
