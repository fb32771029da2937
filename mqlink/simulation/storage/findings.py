"""Keeps the limits and bounds of built-in links in the store, since most are found by simulating the link.

A run that resumes then need not build its links at all, unless it has more blocks to count.
"""

import contextlib
import contextvars
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mqlink.simulation.sources.source import Source
from mqlink.simulation.storage.store import Store
from mqlink.version import VERSION

_STORE: contextvars.ContextVar[Store | None] = contextvars.ContextVar("store", default=None)


@contextlib.contextmanager
def kept_in(store: Store | None) -> Iterator[None]:
    """Let `found` use this store, which must be open for writing."""
    token = _STORE.set(store)
    try:
        yield
    finally:
        _STORE.reset(token)


def found(source: Source, question: Sequence[str | float], find: Callable[[], Sequence[Any]]) -> Sequence[Any]:
    """Return the stored answer to a question about a link, and call `find` first if there is none.

    Args:
        source: The link. With a user's code in it, nothing is stored, since its key may not tell all that it computes.
        question: A name, and every value besides the link on which the answer depends.
        find: Gives the answer, as numbers, truth values and text.
    """
    store = _STORE.get()
    if store is None or source.has_own_code:
        return find()
    text = json.dumps([VERSION, *question])  # a later release may give a better answer
    answer = store.finding(source.key, text)
    if answer is None:
        answer = list(find())
        store.add_finding(source.key, text, answer)
    return answer
