"""Output shapes of layers that change the length of the last axis. An unknown length is None."""

from mqlink.tensors import Shape


def scaled(shape: Shape, times: int = 1, over: int = 1) -> Shape:
    """Return the shape with its last axis multiplied by `times / over`.

    Example:
        >>> scaled((None, 12), over=3)
        (None, 4)
    """
    if not shape or (shape[-1] or 0) % over:
        raise ValueError(f"Expected a last axis whose length is a multiple of {over}, received shape {shape}.")
    length = shape[-1]
    if length is not None:
        length = length * times // over
    return (*shape[:-1], length)


def resized(shape: Shape, expected: int, length: int) -> Shape:
    """Return the shape with its last axis changed from `expected` to `length`.

    Example:
        >>> resized((None, 64), expected=64, length=128)
        (None, 128)
    """
    if not shape or shape[-1] not in (None, expected):
        raise ValueError(f"Expected shape [..., {expected}], received {tuple(shape)}.")
    return (*shape[:-1], length)
