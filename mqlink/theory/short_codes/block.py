"""The memoryless channel that one block crosses, as weighted likelihoods. All logarithms here are natural."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

_LOG_OF_ZERO = -1e6  # finite, so that a probability of 0 times its logarithm is 0


class Cumulants(NamedTuple):
    """A cumulant generating function's value and its first two derivatives, which are a tilted mean and variance."""

    value: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True, eq=False)
class Run:
    """Independent channel uses with one law, and equally likely inputs.

    Attributes:
        uses: Their number.
        log_ratios: log P(y | x) / P(y), `[inputs, outputs]`.
        weights: P(y), `[outputs]`. With a composition, the probability of each kind of use, `[kinds]`.
        composition: For uses that carry several inputs, such as the two bits that share a fade: how often each output
            occurs in each kind of use, `[kinds, outputs]`. Given the kind, the inputs are independent.
    """

    uses: int
    log_ratios: np.ndarray
    weights: np.ndarray
    composition: np.ndarray | None = None

    @classmethod
    def of_transition(cls, uses: int, transition: np.ndarray) -> Run:
        """Uses of the channel with the transition matrix P(y | x), `[inputs, outputs]`."""
        weights = transition.mean(axis=0)
        occurs = weights > 1e-300
        ratios = transition[:, occurs] / weights[occurs]
        log_ratios = np.log(ratios, out=np.full_like(ratios, _LOG_OF_ZERO), where=ratios > 0)
        return cls(uses, log_ratios, weights[occurs] / weights[occurs].sum())

    def by_kind(self, by_output: np.ndarray) -> np.ndarray:
        """Add up a quantity `[..., outputs]` over the outputs of each kind of use."""
        if self.composition is None:
            return by_output
        return by_output @ self.composition.T

    def given_output(self, s: np.ndarray) -> tuple[Cumulants, np.ndarray]:
        """Tilt a random input by its likelihood to the power s.

        Returns:
            The cumulants of its log ratio, and the probability that it is not the likeliest input. Each has the shape
            `[*s.shape, kinds]`.
        """
        highest = self.log_ratios.max(axis=0)
        below = self.log_ratios - highest
        powers = np.exp(s[..., None, None] * below)
        total = powers.sum(axis=-2)
        law = powers / total[..., None, :]
        mean = (law * below).sum(axis=-2)
        variance = (law * (below - mean[..., None, :]) ** 2).sum(axis=-2)
        value = np.log(total / len(below)) + s[..., None] * highest
        cumulants = Cumulants(self.by_kind(value), self.by_kind(mean + highest), self.by_kind(variance))
        return cumulants, self.by_kind(1 - 1 / total)

    def tilted_weights(self, log_factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Multiply the weights by factors `[..., kinds]`. Return the log of their sum, and the law that they form."""
        logs = np.log(self.weights) + log_factors
        log_sum = special.logsumexp(logs, axis=-1)
        return log_sum, np.exp(logs - log_sum[..., None])


class Tilt(NamedTuple):
    """A block's sums under Gallager's tilt with the parameter s = 1 / (1 + ρ).

    Attributes:
        log_mean: −n E0(ρ), where E0 is Gallager's function.
        information: The tilted mean of the block's information density, n E0′(ρ).
        variance: −n E0″(ρ), which at s = 1 is the variance of the information density.
        rival_variance: The tilted variance of another codeword's log likelihood, given the outputs.
        errors: The tilted mean number of inputs that are not the likeliest for their output.
    """

    log_mean: np.ndarray
    information: np.ndarray
    variance: np.ndarray
    rival_variance: np.ndarray
    errors: np.ndarray


class Symmetric(NamedTuple):
    """A channel that turns a symbol into each of the others with the same probability. With two inputs it is the BSC.

    Attributes:
        inputs: The number of its inputs.
        step: The log likelihood that one error costs. A block's log likelihood lies on a lattice of this step.
    """

    inputs: int
    step: float

    @property
    def error_rate(self) -> float:
        return float(special.expit(math.log(self.inputs - 1) - self.step))

    def tilt_for(self, errors: ArrayLike, uses: int) -> np.ndarray:
        """The s under which a block has this many errors on average."""
        errors = np.asarray(errors, float)
        return np.log((self.inputs - 1) * (uses - errors) / errors) / self.step


@dataclass(frozen=True, eq=False)
class Block:
    """All the channel uses that one codeword crosses."""

    runs: Sequence[Run]

    @classmethod
    def of_transitions(cls, runs: Sequence[tuple[int, np.ndarray]]) -> Block:
        """From a list of (number of uses, transition matrix)."""
        return cls([Run.of_transition(uses, transition) for uses, transition in runs if uses])

    @property
    def uses(self) -> int:
        return sum(run.uses for run in self.runs)

    @property
    def log_words(self) -> float:
        """The log of the number of different words that could be sent."""
        total = 0.0
        for run in self.runs:
            inputs, outputs = run.log_ratios.shape
            total += run.uses * float(run.weights @ run.by_kind(np.full(outputs, math.log(inputs))))
        return total

    @functools.cached_property
    def symmetric(self) -> Symmetric | None:
        """The one symmetric channel that all the uses are, or None if there is none."""
        first = np.sort(self.runs[0].log_ratios[:, 0])
        expected = np.full((len(first), 1), first[0])
        expected[-1] = first[-1]
        for run in self.runs:
            if run.composition is not None or len(run.log_ratios) != len(first):
                return None
            if not np.allclose(np.sort(run.log_ratios, axis=0), expected, rtol=1e-6, atol=0):
                return None
        return Symmetric(len(first), float(first[-1] - first[0]))

    def tilt(self, s: ArrayLike) -> Tilt:
        """The block's sums at each s > 0."""
        s = np.asarray(s, float)
        sums = np.zeros((len(Tilt._fields), *s.shape))
        for run in self.runs:
            given, errors = run.given_output(s)
            log_mean, law = run.tilted_weights(given.value / s[..., None])
            information = s[..., None] * given.mean - given.value
            mean = (law * information).sum(axis=-1)
            spread = (law * (information - mean[..., None]) ** 2).sum(axis=-1)
            rival_variance = (law * given.variance).sum(axis=-1)
            one_use = [log_mean, mean, spread + s**3 * rival_variance, rival_variance, (law * errors).sum(axis=-1)]
            sums += run.uses * np.array(one_use)
        return Tilt(*sums)
