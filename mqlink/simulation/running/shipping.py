"""How a link gets to a cluster's worker, and the check that it is the same link there."""

import contextlib
import functools
import hashlib
import io
import pickle
from collections.abc import Mapping
from pathlib import Path

from mqlink.channels import Channel
from mqlink.simulation.running.jobs import AnyTask
from mqlink.simulation.sources.cache import kept
from mqlink.simulation.sources.signature import Signature
from mqlink.simulation.sources.source import Source
from mqlink.version import VERSION

# Hashed on import, since a worker goes on running this code after the files are replaced.
_PACKAGE_FOLDER = Path(__file__).parents[2]
_FILES = sorted(_PACKAGE_FOLDER.rglob("*.py"), key=Path.as_posix)
_SOURCE = hashlib.sha256(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in _FILES)).hexdigest()[:8]

_HARDER_DB = 6.0


class WorkerError(OSError):
    """A worker could not do its task, for a reason that lies with the worker."""


def release() -> str:
    """Return the version with a hash of the source code, since a checkout changes while its version does not."""
    return f"{VERSION} (source {_SOURCE})"


def pack(source: Source) -> bytes:
    """Pickle a source with its matrices, recordings and weights, and with the classes that no worker can import."""
    import cloudpickle

    may_hold_layers = source.may_hold_layers

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: object) -> object:
            if type(value) is Channel:  # it travels with its recording as it is played, and needs no file
                return functools.partial(Channel, **value.to_table()), ()
            if may_hold_layers:
                from mqlink.simulation.running.layer_pickling import reduce_layer

                recipe = reduce_layer(value)
                if recipe is not None:
                    return recipe
            return super().reducer_override(value)

    buffer = io.BytesIO()
    Pickler(buffer).dump(source)
    return buffer.getvalue()


def _unpack(payload: bytes, key: str) -> Source:
    try:
        source: Source = pickle.loads(payload)
    except (ImportError, AttributeError) as error:
        raise ImportError(f"A worker lacks code that this link needs ({error}). Install it on every worker.") from None
    if source.portable_key != key:
        raise ValueError(
            "A worker's copy of the link differs from this one, so its counts are not used. Install the same version "
            "of your plug-in or module, and of Python, on every worker, and restart them. Build a layer anew after "
            "changing an attribute, or return the attribute from its get_config."
        )
    return source


def expected_behaviour(source: Source, snr_db: float) -> dict[float, Signature | None]:
    """Return the signatures that a worker's copy of a link must have, before its batches at an SNR count."""
    if not source.has_own_code:
        return {}
    signatures = {snr_db: source.signature(snr_db)}
    # Two decoders that differ may both decode every block of a probe, so they also get a harder one.
    with contextlib.suppress(Exception):  # the user's code need not run at an SNR that they did not ask for
        signatures[snr_db - _HARDER_DB] = source.signature(snr_db - _HARDER_DB)
    return signatures


def _require_behaviour(source: Source, expected: Mapping[float, Signature | None]) -> None:
    for snr_db, signature in expected.items():
        if signature is None:
            continue
        present = source.signature(snr_db)
        if present is None or not signature.matches(present):
            raise ValueError(
                f"A worker's copy of the link computes something else than this one at {snr_db:g} dB, so its counts "
                "are not used. Give every worker the same files, environment variables and global values that your "
                "code reads here, and restart them."
            )


def run_remotely(
    version: str,
    key: str,
    payload: bytes,
    task: AnyTask,
    copy: str = "",
    expected: Mapping[float, Signature | None] | None = None,
) -> object:
    """Run a task on a worker.

    Args:
        version: The `release()` of the process that sent the task.
        key: The link's `portable_key` in that process.
        payload: The link, from `pack`.
        task: The work to do on the link.
        copy: A name for the worker's copy of the link. The worker builds each copy once.
        expected: The signatures that the copy must have, by SNR.
    """
    if version != release():
        raise ValueError(
            f"A worker has mqlink {release()}, and this run has {version}. Install the same on all, and restart them."
        )
    try:
        source = kept(f"source {key} {copy}", lambda: _unpack(payload, key))
        _require_behaviour(source, expected or {})
        return task.run(source)
    except OSError as error:
        raise WorkerError(
            f"A worker failed with {type(error).__name__}: {error}. Workers do not see this machine's files, so give "
            "each what your code reads. The same command resumes."
        ) from None
