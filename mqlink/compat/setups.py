"""The setups by which release 0.2.0 described a fading channel."""

import copy

from mqlink.theory import MQSetup


def on_diamond(setup: MQSetup) -> MQSetup:
    """The diamond's setup with the step of this relay channel's, which is how a faded diamond was described."""
    leverage = abs(setup.alpha - setup.correlation)
    alpha, beta = (leverage / 2, -leverage / 2) if setup.modulo else (setup.alpha, setup.alpha)
    return copy.replace(setup, alpha=alpha, beta=beta, offsets=setup.offsets and setup.offsets * 2)
