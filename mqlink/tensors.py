"""The type of a signal, for code that must not load TensorFlow to be read or checked."""

from typing import Any, Protocol, Self

Shape = tuple[int | None, ...]


class Tensor(Protocol):
    """The type of a signal: a TensorFlow tensor, or the symbolic one that Keras passes while a model is wired.

    It is only for annotations, in code that should not have to load TensorFlow.

    Example:
        >>> def negated(llr: Tensor) -> Tensor:
        ...     return -llr
        >>> negated(np.array([2.0, -1.0])).tolist()
        [-2.0, 1.0]
    """

    @property
    def shape(self) -> Any:
        """The size of each axis, or None where it is not yet known."""

    @property
    def dtype(self) -> Any:
        """The type of the entries."""

    def numpy(self) -> Any:
        """The values as a NumPy array. A symbolic tensor has none."""

    def __len__(self) -> int: ...
    def __getitem__(self, place: object) -> Self: ...
    def __neg__(self) -> Self: ...
    def __add__(self, other: object) -> Self: ...
    def __sub__(self, other: object) -> Self: ...
    def __mul__(self, other: object) -> Self: ...
    def __rmul__(self, other: object) -> Self: ...
    def __mod__(self, other: object) -> Self: ...
    def __gt__(self, other: object) -> Self: ...
    def __le__(self, other: object) -> Self: ...
    def __invert__(self) -> Self: ...
