"""The noises of any number of terminals, as sources that all of them hear plus a noise of each one's own."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mqlink.options.values import to_numbers, to_scalar, written

Matrix = tuple[tuple[Any, ...], ...]  # of floats, or on complex baseband perhaps of complex numbers

_ROUNDING = 1e-9  # of a matrix's largest entry


def is_table(value: object) -> bool:
    """Whether a value is a list or an array, and not one number."""
    return isinstance(value, list | tuple) or np.ndim(value) > 0  # type: ignore[arg-type]


def to_matrix(value: Any) -> Matrix:
    """Rows of equal length, from nested lists or an array."""
    if not (is_table(value) and len(value) and all(map(is_table, value))):
        raise ValueError("give a matrix as a list of rows, such as [[1, 0.9], [0.9, 1]]")
    rows = tuple(to_numbers(row, to_scalar) for row in value)
    if len({len(row) for row in rows}) > 1:
        raise ValueError(f"its rows have {', '.join(str(len(row)) for row in rows)} entries. Give each as many")
    return rows


def require_covariance(matrix: np.ndarray) -> None:
    """Raise ValueError, with the cause, unless some noises have this covariance."""
    rows, columns = matrix.shape
    if rows != columns:
        raise ValueError(f"it has {rows} rows and {columns} columns, and a covariance is square")
    tolerance = _ROUNDING * np.abs(matrix).max()

    def entry(row: Any, column: Any) -> str:
        return f"row {row + 1}, column {column + 1} is {written(to_scalar(matrix[row, column]))}"

    for row, column in np.argwhere(np.abs(matrix - matrix.conj().T) > tolerance):
        if row == column:
            raise ValueError(f"{entry(row, column)}, and a variance is real")
        raise ValueError(
            f"{entry(row, column)} and {entry(column, row)}. In a covariance, each is the other's conjugate"
        )
    variances = matrix.diagonal().real
    for row in np.flatnonzero(variances <= 0):
        raise ValueError(f"{entry(row, row)}, and a variance is positive")
    for row, column in np.argwhere(np.abs(matrix) > np.sqrt(np.outer(variances, variances)) + tolerance):
        raise ValueError(f"{entry(row, column)}, which would be a correlation above 1")
    lowest = np.linalg.eigvalsh(matrix)[0]
    if lowest < -tolerance:
        raise ValueError(
            f"it has the eigenvalue {lowest:.3g}, so a sum of the noises would have a negative variance. Its "
            "correlations contradict each other"
        )


def mean_correlation(matrix: np.ndarray) -> float:
    """The mean size of the correlations between different terminals."""
    deviations = np.sqrt(matrix.diagonal().real)
    sizes = np.abs(matrix) / np.outer(deviations, deviations)
    return round(float(sizes[np.triu_indices(len(matrix), 1)].mean()), 9) if len(matrix) > 1 else 0.0


def _factors(matrix: np.ndarray) -> np.ndarray:
    """Cholesky's factor of a matrix that may be singular, without its columns of zeros.

    Eigenvectors would serve too, but their signs differ between maths libraries, and so would a seed's noises.
    """
    rest = matrix.astype(complex)
    columns = []
    for index in range(len(matrix)):
        pivot = rest[index, index].real
        if pivot > 1e-13 * matrix[index, index].real:
            columns.append(rest[:, index] / math.sqrt(pivot))
            rest = rest - np.outer(columns[-1], columns[-1].conj())
    return np.array(columns, complex).reshape(-1, len(matrix)).T


class SharedNoise(NamedTuple):
    """Terminal t has the noise Σ_s sources[t, s] S_s + N_t, in which all terms are independent.

    Attributes:
        sources: Complex `[terminals, sources]`: the gain with which each source of variance 1 reaches each terminal.
        own_variance: The variance of N_t, such as the thermal noise.

    Example:
        >>> SharedNoise.of_every_pair(0.64, terminals=2).covariance.real.round(9).tolist()
        [[1.0, 0.64], [0.64, 1.0]]
    """

    sources: np.ndarray
    own_variance: float

    @classmethod
    def of_every_pair(cls, correlation: float, terminals: int) -> Self:
        """Noises of variance 1, of which every two have this correlation, from 0 to 1."""
        return cls(np.full((terminals, 1), math.sqrt(correlation), complex), 1 - correlation)

    @classmethod
    def of_matrix(cls, covariance: np.ndarray) -> Self:
        """The noises of this covariance, with as much of it as possible in each terminal's own."""
        smallest = max(float(np.linalg.eigvalsh(covariance)[0]), 0.0)
        own_variance = 0.0 if smallest < 1e-12 else float(f"{0.999 * smallest:.4g}")
        return cls(_factors(covariance - own_variance * np.eye(len(covariance))), own_variance)

    @classmethod
    def of_interferers(cls, powers: np.ndarray, gains: np.ndarray) -> Self:
        """Thermal noise under interferers with these powers over it, and these gains `[interferers, terminals]`."""
        total = 1 + powers.sum()
        return cls((np.sqrt(powers / total) * gains.T).astype(complex), 1 / total)

    @property
    def covariance(self) -> np.ndarray:
        """`[terminals, terminals]`: the mean of each noise times the conjugate of each other."""
        return self.sources @ self.sources.conj().T + self.own_variance * np.eye(len(self.sources))

    def compute_iq_phases(self, gains: Sequence[complex]) -> np.ndarray:
        """Each terminal's phase factor, along whose real and imaginary axes a non-Gaussian noise is scaled.

        They make the strongest shared noise real, and then the signal of these path gains as nearly real as it can be.
        So they rotate with a terminal's phase, and do not depend on the terminals' order.
        """
        path_gains = np.array(gains, complex)
        covariance = self.covariance + _ROUNDING**1.5 * np.eye(len(path_gains))
        # The signal decides where no noise is shared.
        signal = np.outer(path_gains, path_gains.conj()) / max(np.vdot(path_gains, path_gains).real, 1e-300)
        _, directions = np.linalg.eigh(covariance + _ROUNDING * signal)
        phases = np.exp(1j * np.angle(directions[:, -1]))
        weights = np.linalg.solve(covariance, path_gains)
        phases *= np.exp(0.5j * np.angle(np.sum(path_gains * weights / phases**2)))
        return phases * 1j ** -np.rint(np.angle(phases[0]) / (np.pi / 2))  # I and Q have one law, so 90° is free

    def align_sources(self, gains: Sequence[complex]) -> SharedNoise:
        """The same covariance, from sources whose I and Q lie along `compute_iq_phases` where the covariance allows."""
        phases = self.compute_iq_phases(gains)
        powers, directions = np.linalg.eigh(self.covariance * np.outer(phases.conj(), phases))
        square_root = (directions * np.sqrt(np.maximum(powers, 0))) @ directions.conj().T
        return SharedNoise(phases[:, None] * square_root, 0.0)
