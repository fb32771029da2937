"""Keeps a batch's memory for the next batch."""

import ctypes
import functools
import os
import platform

# The numbers of mallopt's options, from malloc.h.
_TRIM_THRESHOLD = -1
_TOP_PAD = -2
_MMAP_THRESHOLD = -3

_MEGABYTE = 2**20
_DASKS_DEFAULT = ("MALLOC_TRIM_THRESHOLD_", "65536")  # set for every worker, so it is not the user's tuning


@functools.cache
def retain_freed_memory() -> None:
    """Stop glibc from handing freed arrays back to the system, unless the user has tuned it.

    Otherwise every batch faults all its pages in again, which takes a third of a link's time. The process
    then stays near the memory of its largest batch.
    """
    tuning = {(name, value) for name, value in os.environ.items() if name.startswith(("MALLOC_", "GLIBC_TUNABLES"))}
    users_tuning = tuning - {_DASKS_DEFAULT}
    library_name, _ = platform.libc_ver()
    if library_name != "glibc" or users_tuning:
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_MMAP_THRESHOLD, 32 * _MEGABYTE)
    libc.mallopt(_TRIM_THRESHOLD, 256 * _MEGABYTE)
    libc.mallopt(_TOP_PAD, 64 * _MEGABYTE)
