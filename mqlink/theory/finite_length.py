"""How low the block error rate (BLER) of a code of a given length can be, on a memoryless channel.

- `converse` is the meta-converse: no code does better.
- `rcu` is the random-coding union bound: some code does at least as well, under maximum-likelihood decoding.
- `normal` is the normal approximation, which is not a bound, and may lie outside the other two at a low BLER.

All three are for equally likely inputs. On a link's induced channel they speak of codes for that channel, with that
scheme's constellation, quantizer and receiver. They say nothing of other relay schemes, which may do better.
"""

from numbers import Integral
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from mqlink.theory.arguments import checked
from mqlink.theory.constellations import awgn_transition
from mqlink.theory.information import power_of
from mqlink.theory.short_codes.block import Block
from mqlink.theory.short_codes.evaluation import Bound, bler_of

__all__ = ["bler"]

_LONGEST = 10**6


def bler(
    bound: Bound,
    *,
    k: int,
    n: int,
    channel: Literal["bsc", "biawgn"] | ArrayLike,
    crossover: ArrayLike | None = None,
    ebno_db: ArrayLike | None = None,
    exact: bool = True,
    tilts_output: bool = True,
) -> np.ndarray:
    """A bound on the BLER of the best code that sends k bits in n channel uses, with equally likely inputs.

    Both bounds are exact sums on a symmetric channel, such as the binary symmetric channel (BSC), with or without
    erasures, and on the Z-channel. So they are on two symmetric channels of which the receiver knows which one each
    use met, up to about 700 uses. On any other channel they are saddlepoint values, which approximate a bound and are
    not themselves bounds.

    Args:
        bound: `converse` for the lower bound, `rcu` for the upper bound, or `normal` for the normal approximation.
        k: The number of message bits.
        n: The number of channel uses.
        channel: `bsc`, `biawgn` for BPSK over Gaussian noise, or a transition matrix P(y | x), `[inputs, outputs]`,
            such as that of `MQSetup.transition`.
        crossover: The BSC's crossover probability, or an array of them.
        ebno_db: For `biawgn`, Eb/N0 in dB, or an array of them.
        exact: False gives the saddlepoint value where an exact one exists, which shows how accurate such values are.
        tilts_output: The converse holds for any choice of an auxiliary output law. A saddlepoint value tilts that
            law to make the bound tight. False takes the channel's own output law, as Erseghe and many others do.

    Returns:
        The BLER, in the shape of `crossover` or `ebno_db`. It is NaN where a block holds too little noise for the
        saddlepoint method, as when less than one wrong symbol decides between success and failure.

    References:
        Polyanskiy, Poor and Verdú, "Channel Coding Rate in the Finite Blocklength Regime".

    Example:
        >>> for bound in ("converse", "rcu"):
        ...     print(f"{bler(bound, k=64, n=128, channel='bsc', crossover=0.03):.1e}")
        1.6e-06
        1.2e-05
        >>> bler("converse", k=64, n=128, channel="biawgn", ebno_db=[1.76, 2.8]).round(4).tolist()
        [0.0101, 0.0001]
    """
    if bound not in get_args(Bound):
        raise ValueError(f"bound = {bound!r}: give 'normal', 'rcu' or 'converse'.")
    for name, length in {"k": k, "n": n}.items():
        if isinstance(length, bool) or not isinstance(length, Integral) or not 1 <= length <= _LONGEST:
            raise ValueError(f"{name} = {length!r}: give a whole number from 1 to {_LONGEST}.")

    kind = channel if isinstance(channel, str) else "a transition matrix"
    if isinstance(channel, str) and channel not in ("bsc", "biawgn"):
        raise ValueError(f"channel = {channel!r}: give 'bsc', 'biawgn' or a transition matrix.")
    for owner, name, value in (("bsc", "crossover", crossover), ("biawgn", "ebno_db", ebno_db)):
        if kind == owner and value is None:
            raise ValueError(f"channel = {owner!r} needs {name}.")
        if kind != owner and value is not None:
            raise ValueError(f"{name} = {value!r} is for channel = {owner!r}, and this is {kind}. Leave it out.")

    shape: tuple[int, ...] = ()
    if crossover is not None:
        (crossovers,) = checked(crossover=crossover)
        shape = crossovers.shape
        transitions = [np.array([[1 - p, p], [p, 1 - p]]) for p in crossovers.flat]
    elif ebno_db is not None:
        (ebnos_db,) = checked(ebno_db=ebno_db)
        shape = ebnos_db.shape
        amplitudes = np.sqrt(2 * k / n * power_of(ebnos_db.ravel()))
        transitions = [awgn_transition(np.array([-amplitude, amplitude])) for amplitude in amplitudes]
    else:
        transitions = [_checked_transition(channel)]
    values = [bler_of(bound, k, Block.of_transitions([(n, matrix)]), exact, tilts_output) for matrix in transitions]
    return np.reshape(values, shape)[()]


def _checked_transition(channel: ArrayLike) -> np.ndarray:
    (matrix,) = checked(channel=channel)
    if matrix.ndim != 2 or len(matrix) < 2:
        raise ValueError(f"channel has the shape {matrix.shape}: give a matrix [inputs, outputs], with 2 rows or more.")
    if matrix.min(initial=0) < 0:
        raise ValueError(f"channel has the entry {matrix.min():g}: give probabilities.")
    for row, total in enumerate(matrix.sum(axis=1)):
        if abs(total - 1) > 1e-4:
            raise ValueError(f"Row {row} of channel sums to {total:g}: give P(y | x), with a row for each input x.")
    return matrix
