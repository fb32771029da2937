"""The error by which a designer reports that its scheme cannot meet a specification."""


class InfeasibleError(ValueError):
    """No link of this scheme carries the rate on this channel. Another scheme may."""
