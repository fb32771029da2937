"""The law of the noises."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo, model_validator

from mqlink.channels.arrays.covariance import (
    Matrix,
    SharedNoise,
    is_table,
    mean_correlation,
    require_covariance,
    to_matrix,
)
from mqlink.channels.captures import ArrayCapture, Capture, Choice, open_capture, to_choice
from mqlink.kernels.signal import random
from mqlink.kernels.signal.draws import Role, draws_of
from mqlink.options.base import OptionError, Options
from mqlink.options.values import Keyword, Number, Scalar, to_numbers, to_scalar, written

_ROUNDING = 1e-12  # of a complex number's size
_FLOAT32_ROUNDING = 2.5e-7  # of a covariance's entry, relative to the largest: two units in the last place
_MAX_INTERFERERS = 64
_MAX_MATRIX_ROWS = 64
_SCALE_STREAM = -1  # the stream of random numbers from which a noise's random scale is drawn


def size_of(correlation: complex) -> float:
    """|λ|. A complex one that rounding has taken off the unit circle is on it."""
    size = abs(correlation)
    if np.imag(correlation) and abs(size - 1) < _ROUNDING:
        return 1.0
    return size


def _at_most_one(correlation: complex) -> complex:
    if size_of(correlation) <= 1:
        return correlation
    if correlation.imag:
        raise ValueError(f"its size is {abs(correlation):.9g}. Keep it within 1")
    if correlation.real < 0:
        raise ValueError("it must be greater than or equal to -1")
    raise ValueError("it must be less than or equal to 1")


def _to_capture(value: object, info: ValidationInfo) -> Capture | ArrayCapture | None:
    if value is None:
        return None
    return open_capture(value, info.data.get("recording_columns"))


def _require_length(value: Any, max_length: int, unit: str) -> None:
    if is_table(value) and len(value) > max_length:
        raise ValueError(f"it has {len(value):,} {unit}, and the limit is {max_length}. Give fewer")


def _repair_rounding(rows: Matrix) -> Matrix:
    """Return a valid covariance for a matrix that is invalid only by float32 rounding, and a valid one unchanged."""
    matrix: np.ndarray = np.array(rows)
    try:
        require_covariance(matrix)
    except ValueError:
        tolerance = _FLOAT32_ROUNDING * np.abs(matrix).max()
        if matrix.shape[0] != matrix.shape[1] or np.abs(matrix - matrix.conj().T).max() > tolerance:
            return rows
        matrix = (matrix + matrix.conj().T) / 2
        deficit = -np.linalg.eigvalsh(matrix)[0]
        if deficit > len(matrix) * tolerance or matrix.diagonal().real.min() <= 0:
            return to_matrix(matrix)  # so that the error names this fault, and not the rounding
        # The diagonal loading is a power of two, so that machines whose last bits differ agree on the store's key.
        loading = 2.0 ** math.ceil(math.log2(deficit)) if deficit > 0 else 0.0
        return to_matrix(matrix + loading * np.eye(len(matrix)))
    return rows


def _to_correlations(value: Any) -> Scalar | Matrix | None:
    """One λ, or a covariance matrix. That of two noises of variance 1 is just their λ."""
    if value is None:
        return None
    if not is_table(value):
        return _at_most_one(to_scalar(value))
    _require_length(value, _MAX_MATRIX_ROWS, "rows")
    rows = _repair_rounding(to_matrix(value))
    require_covariance(np.array(rows))
    if len(rows) == 2 and rows[0][0] == rows[1][1] == 1:
        return _at_most_one(rows[1][0])
    return rows


def _to_interference_db(value: Any) -> float | tuple[float, ...] | None:
    if value is None:
        return None
    _require_length(value, _MAX_INTERFERERS, "interferers")
    powers_db = to_numbers(value)
    if max(powers_db) > 200:
        raise ValueError("it must be less than or equal to 200")
    if min(powers_db) < -200:
        raise ValueError("it must be greater than or equal to -200")
    return powers_db if len(powers_db) > 1 else powers_db[0]


def _to_interferer_gains(value: Any) -> Matrix | None:
    if value is None:
        return None
    is_one_row = is_table(value) and len(value) and not any(map(is_table, value))
    _require_length(value, _MAX_INTERFERERS, "entries")
    return to_matrix([value] if is_one_row else value)


# The types of a channel's noise keys.
Baseband = Annotated[Literal["real", "complex"], Keyword]
Correlation = Annotated[Scalar, AfterValidator(_at_most_one)]
Correlations = Annotated[Any, PlainValidator(_to_correlations)]
InterferenceDb = Annotated[float | Sequence[float] | None, PlainValidator(_to_interference_db)]
InterfererGains = Annotated[Matrix | None, PlainValidator(_to_interferer_gains)]
ColumnChoice = Annotated[Choice | None, BeforeValidator(to_choice)]
Recording = Annotated[Capture | ArrayCapture | None, PlainValidator(_to_capture)]
NoiseName = Annotated[Literal["gaussian", "laplace", "impulsive"], Keyword]
ImpulseProbability = Annotated[Number, Field(gt=0, lt=1)]
ImpulseDb = Annotated[Number, Field(gt=0, le=100)]


def require_real(values: Mapping[str, object]) -> None:
    """Refuse a complex number among the values of a real channel's keys."""
    for key, value in values.items():
        if isinstance(value, tuple):  # a list, or a matrix's rows
            for entry in value:
                require_real({key: entry})
        elif isinstance(value, complex):
            raise OptionError(key, f" = {written(value)} is complex, and the channel real. Set baseband = 'complex'.")


class Noise(Options):
    """The joint law of the terminals' noises, each of which has mean 0 and variance 1.

    Give one of `correlation`, `inr_db` and `recording`. Gaussian noises with a real correlation λ are related by

        Z0 = λ Z + √(1 − λ²) W,   where W is independent of Z

    Laplace and impulsive noises are such Gaussians under one shared random scale. So each noise has exactly that law,
    and each pair has exactly that correlation. A `Channel` takes all of these keys too.

    Args:
        baseband: `real` or `complex`. A complex sample has a total variance of 1.
        correlation: The correlation λ, from −1 to 1. On complex baseband it may be complex, within the unit circle.
            It may also be a covariance matrix over all terminals.
        inr_db: The power of an interferer that all terminals hear, over that of the thermal noise, in dB. It gives λ =
            INR / (1 + INR). The SNR is measured against the sum of the two. A list gives several interferers.
        interferer_gains: For each interferer, its gain at each terminal. By default they are all 1.
        recording: Recorded samples of two noises, to be played in place of random ones: an array `[samples, 2]`, a
            file, or a list of two files. λ is estimated from them.
        recording_columns: The two columns of the recording that are the noises, by name or by number from 0.
        noise: The law of each noise: `gaussian`, `laplace` or `impulsive` (Bernoulli-Gaussian).
        impulse_probability: For impulsive noise, the share of samples that are impulses.
        impulse_db: For impulsive noise, the power of those samples over that of the others, in dB.

    Example:
        >>> round(Noise(inr_db=20).correlation, 4)  # 100 / 101
        0.9901
    """

    baseband: Baseband = "real"
    given_correlation: Correlations = Field(default=None, alias="correlation")
    inr_db: InterferenceDb = None
    interferer_gains: InterfererGains = None
    # The capture holds only the chosen columns, so the choice is neither saved nor hashed.
    recording_columns: ColumnChoice = Field(default=None, exclude=True)
    capture: Recording = Field(default=None, alias="recording")
    noise: NoiseName = "gaussian"
    impulse_probability: ImpulseProbability = 0.01
    impulse_db: ImpulseDb = 20.0

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        changed = self.changed()
        sources = [key for key in ("correlation", "inr_db", "recording") if key in changed]
        if len(sources) != 1:
            found = " and ".join(sources) or "none"
            raise ValueError(f"give one of correlation, inr_db and recording; found {found}.")
        if self.dimensions == 1:
            require_real(changed)
        self._check_recording()
        self._check_interferers()
        for key in ("impulse_probability", "impulse_db"):
            if key in self.model_fields_set and self.noise != "impulsive":
                raise OptionError(key, f" has no effect on {self.noise} noise. Set noise = 'impulsive', or remove it.")
        return self

    def _check_interferers(self) -> None:
        if self.interferer_gains is None:
            return
        if self.inr_db is None:
            raise OptionError("interferer_gains", " has no effect without inr_db. Give each interferer's power there.")
        if len(self.interferer_gains) != len(self._interference):
            counts = f"{len(self.interferer_gains)} row(s), and inr_db lists {len(self._interference)} interferer(s)"
            raise OptionError("interferer_gains", f" has {counts}. Give a row for each.")

    def _check_recording(self) -> None:
        if self.capture is None:
            if self.recording_columns:
                raise OptionError("recording_columns", " has no effect without a recording. Remove it.")
            return
        if self.capture.parts < self.dimensions:
            raise OptionError("recording", " has real samples, and baseband = 'complex' needs I and Q. Give those.")
        array_corrections = self.capture.corrections if isinstance(self.capture, ArrayCapture) else ()
        if self.dimensions == 1 and any(correction.phase_deg for correction in array_corrections):
            raise OptionError(
                "recording",
                " has complex columns that differ in phase, and baseband = 'real' would lose that part of their "
                "correlation. Set baseband = 'complex'.",
            )
        if self.noise != "gaussian":
            raise OptionError("noise", f" = {self.noise!r} has no effect on a recording. Remove one of them.")

    def to_table(self) -> dict[str, Any]:
        table = super().to_table()
        if self.capture is not None:
            table["recording"] = self.capture.packed()
        return table

    def foreign_parts(self) -> list[object]:
        return [part for part in super().foreign_parts() if part is not self.capture]

    def _identity(self) -> dict[str, Any]:
        identity = super()._identity()
        if self.capture is not None:
            identity["recording"] = self.capture.identity
        return identity

    @property
    def recording(self) -> np.ndarray | None:
        """The corrected samples, `[samples, 2]`. This loads them all; `capture` gives their number without that."""
        if self.capture is None:
            return None
        return self.capture.recording

    @property
    def samples(self) -> np.ndarray:
        """The recording at zero mean and unit variance, `[2, samples]`."""
        assert self.capture is not None
        return self.capture.samples

    @cached_property
    def correlation(self) -> Scalar:
        """λ: as given, from `inr_db`, or estimated from the recording. For an array, it is only a summary.

        That is the interferers' share of the noise's power, or the mean size of the correlations in a matrix.
        """
        if self.capture is not None:
            return self.capture.correlation_on(self.dimensions)
        if isinstance(self.inr_db, float):
            return 1 / (1 + 10 ** (-self.inr_db / 10))
        if self.inr_db is not None:
            return float(1 / (1 + 1 / self._interference.sum()))
        if isinstance(self.given_correlation, tuple):
            return mean_correlation(np.array(self.given_correlation))
        assert self.given_correlation is not None
        return self.given_correlation

    @property
    def _interference(self) -> np.ndarray:
        """Each interferer's power over the thermal noise."""
        return 10 ** (np.atleast_1d(self.inr_db) / 10)  # type: ignore[arg-type]

    @property
    def terminals(self) -> int | None:
        """The number of terminals that the law is for, or None if one λ describes it, and so it suits any number."""
        if self.capture is not None and self.capture.terminals > 2:
            return self.capture.terminals
        if isinstance(self.given_correlation, tuple):
            return len(self.given_correlation)
        return None if self.interferer_gains is None else len(self.interferer_gains[0])

    @property
    def has_one_correlation(self) -> bool:
        """Whether λ alone gives the noises' covariance."""
        return self.terminals is None and not isinstance(self.inr_db, tuple)

    def among(self, terminals: int, one_antenna: bool = False) -> SharedNoise:
        """The noises of so many terminals, of which every two have the correlation λ if that is all that is given.

        A negative or a complex λ may not allow that. If the first terminal is a receiver's `one_antenna`, each other
        terminal then has that λ with it, and they share nothing else.
        """
        if isinstance(self.capture, ArrayCapture):
            return SharedNoise.of_matrix(self.capture.covariance(self.dimensions))
        if isinstance(self.given_correlation, tuple):
            return SharedNoise.of_matrix(np.array(self.given_correlation))
        if self.inr_db is not None:
            gains = (
                np.ones((len(self._interference), terminals))
                if self.interferer_gains is None
                else self.interferer_gains
            )
            return SharedNoise.of_interferers(self._interference, np.array(gains))
        correlation = self.correlation
        if not correlation.imag and correlation.real >= 0:
            return SharedNoise.of_every_pair(correlation, terminals)
        matrix = np.eye(terminals) + np.tril(np.full((terminals, terminals), correlation), -1)
        if one_antenna:
            matrix[1:, 1:] = np.eye(terminals - 1) + np.tri(terminals - 1, k=-1) * abs(correlation) ** 2
        matrix = matrix + np.tril(matrix, -1).conj().T
        try:
            require_covariance(matrix)
        except ValueError:
            cause = f"{terminals} noises cannot all have that correlation with each other"
            raise OptionError("correlation", f" = {written(correlation)}: {cause}. Give a matrix.") from None
        return SharedNoise.of_matrix(matrix)

    @property
    def gaussian(self) -> bool:
        """Whether the noises are drawn from a Gaussian law, rather than from another or from a recording."""
        return self.noise == "gaussian" and self.capture is None

    @property
    def dimensions(self) -> int:
        """The real samples in a channel use."""
        return 2 if self.baseband == "complex" else 1

    def is_shared_by_all(self, terminals: int) -> bool:
        """Whether the noises of so many terminals share more than each has in common with the first."""
        return terminals > 2 and self.capture is None and not np.imag(self.correlation) and 0 < self.correlation < 1

    def draw_noises(
        self, seed: np.ndarray, x: np.ndarray, count: int, independent: bool = False
    ) -> tuple[list[np.ndarray], float]:
        """Draw the noises of several terminals. Each later one has the correlation λ with the first.

        If λ is positive, every two have it. A complex λ gives only its size, and the caller applies its phase.

        Args:
            seed: Integers that choose the noises. The last is the number of blocks that came before.
            x: The real samples that are sent.
            count: The number of noises.
            independent: Whether to leave drawn noises uncorrelated instead.

        Returns:
            The noises, each shaped as x, and the energy of x, which costs nothing to sum in the same pass.
        """
        if self.capture is not None:
            return self._played(self.capture, seed, x.shape, count), np.sum(x**2)
        if independent:
            correlation = 0.0
        elif np.imag(self.correlation):
            correlation = size_of(self.correlation)
        else:
            correlation = self.correlation
        if self.is_shared_by_all(count) and not independent:
            # The first of these noises is what all terminals share, and no terminal hears it alone.
            (_, *noises), energy = draws_of(seed).observe(x, [0] * (1 + count), math.sqrt(correlation))
        else:
            noises, energy = draws_of(seed).observe(x, [0] * count, correlation)
        if self.gaussian:
            return noises, energy
        scale = np.sqrt(self.random_variance(seed, x.shape))
        return [scale * noise for noise in noises], energy

    def _played(
        self, capture: Capture | ArrayCapture, seed: np.ndarray, shape: tuple[int, ...], count: int
    ) -> list[np.ndarray]:
        """A column of the recording for each terminal. Of two columns, the second serves all but the first."""
        # A run plays the recording in order from a random start, so it repeats as late as it can.
        start_of_run = int(random.stream(seed[:-1])[0]) * self.dimensions
        already_played = int(seed[-1]) * math.prod(shape[-1:])
        played = capture.play(start_of_run + already_played, math.prod(shape))
        # Playing takes the phase out of λ, and leaves its sign.
        if np.imag(self.correlation) and capture.correlation < 0:
            played[1] *= -1
        return [played[min(terminal, len(played) - 1)].reshape(shape).copy() for terminal in range(count)]

    def random_variance(self, seed: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """A variance of mean 1 for each sample, under which a Gaussian has the Laplace or the impulsive law."""
        uniform = draws_of(seed).uniforms(Role.IMPULSES, shape, _SCALE_STREAM)
        if self.noise == "laplace":
            return -np.log(uniform)
        impulse_power = 10 ** (self.impulse_db / 10)
        mean_power = 1 + self.impulse_probability * (impulse_power - 1)
        return np.where(uniform < self.impulse_probability, impulse_power, 1) / mean_power
