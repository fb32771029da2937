"""Information measures of a channel given as a transition matrix `[inputs, outputs]`, in bits."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special


def psi(snr: ArrayLike) -> np.ndarray:
    """The capacity of the real AWGN channel.

        ψ(snr) = ½ log2(1 + snr)

    Args:
        snr: The signal-to-noise ratio as a ratio of powers, and not in dB.

    Returns:
        The capacity in bits a channel use, in the shape of `snr`.

    Example:
        >>> psi([1.0, 3.0, 15.0]).round(6).tolist()
        [0.5, 1.0, 2.0]
    """
    return np.log1p(snr) / np.log(4)


def power_of(snr_db: ArrayLike) -> np.ndarray:
    """The transmit power P, since every noise has variance 1."""
    return 10 ** (np.asarray(snr_db, float) / 10)


def snr_over_ebno_db(rate: float) -> float:
    """`snr_db` minus `ebno_db` on a real channel, where Eb/N0 = P / (2 rate)."""
    return float(10 * np.log10(2 * rate))


def _prior_or_uniform(transition: np.ndarray, prior: np.ndarray | None) -> np.ndarray:
    return np.full(len(transition), 1 / len(transition)) if prior is None else prior


def _density(transition: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The joint law and the information density."""
    tiny = np.finfo(float).tiny
    return prior[:, None] * transition, np.log2((transition + tiny) / (prior @ transition + tiny))


def mutual_information(transition: np.ndarray, prior: np.ndarray | None = None) -> float:
    """The mutual information between the input X and the output Y of a discrete memoryless channel.

        I(X; Y) = Σ P(x) P(y | x) log2( P(y | x) / P(y) )

    Args:
        transition: The channel's transition matrix P(y | x), `[inputs, outputs]`. Each row sums to 1.
        prior: The probability of each input, `[inputs]`. By default they are equally likely.

    Returns:
        The information, in bits a channel use.

    Example:
        >>> bsc = np.array([[0.89, 0.11], [0.11, 0.89]])  # a binary symmetric channel
        >>> round(mutual_information(bsc), 3)
        0.5
    """
    joint, density = _density(transition, _prior_or_uniform(transition, prior))
    return max(float(np.sum(joint * density)), 0.0)


def dispersion(transition: np.ndarray) -> float:
    """The dispersion of a discrete memoryless channel with equally likely inputs.

    It is the variance of the information density, and says how slowly short codes approach the mutual information.

        V = Var[ log2( P(Y | X) / P(Y) ) ]

    Args:
        transition: The channel's transition matrix P(y | x), `[inputs, outputs]`. Each row sums to 1.

    Returns:
        The dispersion, in bits squared.

    Example:
        >>> bsc = np.array([[0.8, 0.2], [0.2, 0.8]])
        >>> round(dispersion(bsc), 6)  # p (1 − p) log2((1 − p) / p)²
        0.64
    """
    joint, density = _density(transition, _prior_or_uniform(transition, None))
    return float(np.sum(joint * (density - np.sum(joint * density)) ** 2))


def level_equivocations(transition: np.ndarray, labels: np.ndarray, prior: np.ndarray | None = None) -> np.ndarray:
    """H(bit | output) for each column of `labels`, which has a row of bits for each input."""
    joint = _prior_or_uniform(transition, prior)[:, None] * transition
    ones = labels.T @ joint
    zeros = (1 - labels.T) @ joint
    return (special.entr(ones) + special.entr(zeros) - special.entr(ones + zeros)).sum(axis=1) / np.log(2)


def grouped_equivocations(transition: np.ndarray, symbols: int, bits: int) -> np.ndarray:
    """H(bit | outputs) for each of `bits` uniform bits that spell the same number as `symbols` inputs do.

    Where the outputs of a group are too many to list, they are sampled on a fixed lattice, to about 0.002.
    """
    words = np.arange(2**bits)
    base = len(transition)
    labels = (words[:, None] >> np.arange(bits - 1, -1, -1)) & 1
    count = min(2**15, 2**21 >> bits)
    if symbols == 1 or transition.shape[1] ** symbols <= count:
        return level_equivocations(functools.reduce(np.kron, [transition] * symbols)[words], labels)
    sent = np.resize(words, count)
    likelihood = np.ones((len(words), count))
    cumulative = np.cumsum(transition / transition.sum(axis=1, keepdims=True))  # row r runs from r to r + 1
    for place, prime in zip(range(symbols), (2, 3, 5, 7, 11, 13, 17, 19), strict=False):
        digits = words // base**place % base
        uniform = (np.arange(count) + 0.5) * prime**0.5 % 1
        outputs = np.searchsorted(cumulative, digits[sent] + uniform) % transition.shape[1]
        seen = transition[:, outputs]
        likelihood *= (seen / seen.max(axis=0))[digits]
    return level_equivocations(likelihood / likelihood.sum(axis=0) * len(words) / count, labels)


def _histogram_cells(bits: np.ndarray, llr: np.ndarray) -> np.ndarray:
    """The place of each (LLR, bit) in a joint histogram. A float's leading twelve bits give eight bins to an octave."""
    bins = np.ascontiguousarray(llr, np.float32).view(np.uint32).ravel() >> 20
    return 2 * bins + (np.ravel(bits) > 0)


def sampled_information(bits: np.ndarray, llr: np.ndarray) -> float:
    """I(bit; LLR) from samples. The LLRs need not be calibrated: their histogram has eight bins to an octave."""
    cells = _histogram_cells(bits, llr)
    joint = np.bincount(cells, minlength=2**13).reshape(-1, 2) / len(cells)
    entropies = [special.entr(law).sum() for law in (joint.sum(axis=0), joint.sum(axis=1), joint)]
    chance = (np.count_nonzero(joint.all(axis=1)) - 1) / (2 * len(cells))  # Miller and Madow's bias
    return max(float(entropies[0] + entropies[1] - entropies[2] - max(chance, 0)) / np.log(2), 0.0)


def information_by_block(bits: np.ndarray, llr: np.ndarray) -> np.ndarray:
    """Each block's mean information density, under the histogram of all blocks.

    Args:
        bits: Code bits `[blocks, n]`.
        llr: Their LLRs `[blocks, n]`, which need not be calibrated.

    Returns:
        Bits a code bit, `[blocks]`. Their mean is `sampled_information`.

    Example:
        >>> bits = np.tile([0, 1], (2, 500))
        >>> llr = np.stack([2.0 * bits[0] - 1, np.zeros(1000)])  # the second block is erased
        >>> np.allclose(information_by_block(bits, llr), [1, 0], atol=0.01)
        True
    """
    cells = _histogram_cells(bits, llr)
    joint = np.bincount(cells, minlength=2**13).reshape(-1, 2) / len(cells)
    independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    density = np.log2(np.divide(joint, independent, out=np.ones_like(joint), where=joint > 0))
    by_block = density.ravel()[cells].reshape(len(bits), -1).mean(axis=1)
    bias = by_block.mean() - sampled_information(bits, llr)
    return by_block - bias


def holds_less(bits: np.ndarray, llr: np.ndarray, k: float) -> np.ndarray:
    """Whether each row of LLRs holds less than k bits, at the scale that suits it best."""
    right = np.clip(llr, -1e6, 1e6) * np.where(bits > 0, np.float32(1), np.float32(-1))
    mean = right.mean(axis=1)
    short = np.ones(len(right), bool)
    rows = np.arange(len(right))
    scale = 2 * np.maximum(mean, 0) / (right.var(axis=1) + np.float32(0.01) * mean**2 + np.float32(1e-30))
    for _ in range(12):  # Newton's steps, for the rows that they could still lift
        scaled = right[rows] * scale[:, None]
        wrong = 1 / (1 + np.exp(np.clip(scaled, -60, 60)))
        lost = (np.log1p(np.exp(-np.abs(scaled))) - np.minimum(scaled, 0)).sum(axis=1)
        lacking = lost - (right.shape[1] - k) * math.log(2)
        slope = (scaled * wrong).sum(axis=1)
        bend = (scaled**2 * wrong * (1 - wrong)).sum(axis=1) + 1e-12
        short[rows] = lacking > 0
        hopeful = (lacking > 0) & (3 * slope**2 / bend > lacking)
        rows = rows[hopeful]
        scale = (scale * np.clip(1 + slope / bend, 0.5, 2))[hopeful]
    return short


def bitwise_rate(transition: np.ndarray, labels: np.ndarray, prior: np.ndarray | None = None) -> float:
    """The rate that a binary decoder can reach from the LLRs of a symbol's label bits, as in bit-interleaved coding.

        max{ 0,  H(X) − Σ H(B_i | Y) },   where B_i is bit i of the label of X

    It is at most `mutual_information`, since the decoder takes the bits of one symbol to be independent.

    Args:
        transition: The channel's transition matrix P(y | x), `[inputs, outputs]`. Each row sums to 1.
        labels: Each input's bits, `[inputs, bits]`, such as those of `gray_labels`.
        prior: The probability of each input, `[inputs]`. By default they are equally likely.

    Returns:
        The rate, in bits a channel use.

    Example:
        >>> sign_only = np.array([[1.0, 0.0], [1.0, 0.0], [0.0, 1.0], [0.0, 1.0]])  # 4-PAM, of which Y is the sign
        >>> round(bitwise_rate(sign_only, np.array([[0, 0], [0, 1], [1, 1], [1, 0]])), 6)
        1.0
    """
    entropy = special.entr(_prior_or_uniform(transition, prior)).sum() / np.log(2)
    return max(float(entropy - level_equivocations(transition, labels, prior).sum()), 0.0)


def normal_approximation(k: float, uses: ArrayLike, capacity: ArrayLike, variance: ArrayLike) -> np.ndarray:
    """The normal approximation to the lowest block error rate (BLER) of any code of a given length.

        BLER ≈ Q( (nC − k + ½ log2 n) / √(nV) )

    Args:
        k: The number of message bits.
        uses: The number n of channel uses.
        capacity: The mutual information C of one use, in bits.
        variance: The dispersion V of one use, in bits squared.

    Returns:
        The BLER, in the shape that the arguments broadcast to.

    References:
        Polyanskiy, Poor and Verdú, "Channel Coding Rate in the Finite Blocklength Regime".

    Example:
        >>> round(float(normal_approximation(k=116, uses=256, capacity=0.5, variance=1.0)), 4)  # Q(1)
        0.1587
    """
    uses = np.asarray(uses, float)
    margin = uses * np.asarray(capacity) - k + np.log2(uses) / 2
    return special.ndtr(-margin / np.sqrt(np.maximum(uses * np.asarray(variance), 1e-200)))
